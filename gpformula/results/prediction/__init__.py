"""The fitted model at any rows, draw by draw."""
