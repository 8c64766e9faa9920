"""The pilot, the choice of basis, and the ways to draw from the posterior."""
