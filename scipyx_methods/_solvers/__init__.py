"""The general solvers: their steps, their constraints, and when they stop."""
