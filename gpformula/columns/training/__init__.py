"""Reading the training data, which fixes how each column is read from then on."""
