"""A family as one model uses it: checks, defaults, values, derivatives and Stan text."""
