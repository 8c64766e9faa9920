"""The families' Stan functions, and the writer of a likelihood's statements."""
