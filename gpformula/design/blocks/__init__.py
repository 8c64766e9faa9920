"""Blocks: a basis fixed at training, times normal weights `root(θ) @ z`."""
