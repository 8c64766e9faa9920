"""Reading each kind of term on a formula's right side."""
