"""Cheaper stand-ins for the hyperparameters' density, under one bound on their error."""
