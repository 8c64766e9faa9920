"""The studies of the papers whose methods the package implements, one module each."""
