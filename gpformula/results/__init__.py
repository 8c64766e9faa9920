"""What a fit gives: tables, predictions, effects, checks, plots and files."""
