"""The routine stages: what they take on, how they report, and their NumPy twins."""
