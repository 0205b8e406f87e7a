"""The convergence test of a scalar objective, and its remedies."""
