"""Prior laws, the hyperparameters that have them, and scale mixtures."""
