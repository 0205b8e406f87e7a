"""The routine solver for a fit."""
