"""The routine solver for a square system."""
