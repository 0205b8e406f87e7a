"""The routine solver for an objective."""
