"""`gp(x, monotone=)`: a curve whose slope is a positive function of a GP."""
