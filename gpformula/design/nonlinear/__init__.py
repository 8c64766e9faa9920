"""Non-linear formulas: the map from parameters and columns to mu, and how it is built."""
