"""Time and memory beside other ways of fitting the same models."""
