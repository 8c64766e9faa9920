"""Tables of parameters, and of what the terms explain."""
