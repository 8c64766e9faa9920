"""The density that the samplers written in NumPy draw from."""
