"""Blocks on the few directions of their bases that the rows can tell apart."""
