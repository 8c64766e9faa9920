"""The solvers of the weights' conditional Gaussian, behind one protocol."""
