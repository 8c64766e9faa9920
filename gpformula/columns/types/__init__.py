"""A column as numbers, times or levels."""
