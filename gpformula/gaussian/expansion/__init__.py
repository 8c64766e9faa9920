"""The training rows, and a likelihood's quadratic expansion at them."""
