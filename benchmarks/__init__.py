"""Measurements of speed and accuracy. They are run from the repository, and not installed."""
