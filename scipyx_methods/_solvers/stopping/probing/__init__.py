"""Measurements of f along directions in which a model cannot be trusted."""
