"""One curve fit from a given start."""
