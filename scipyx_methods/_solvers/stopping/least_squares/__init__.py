"""The convergence tests of fits, and their remedies."""
