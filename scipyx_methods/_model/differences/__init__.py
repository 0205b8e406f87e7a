"""Finite differences: their steps, the noise that limits them, and their patterns."""
