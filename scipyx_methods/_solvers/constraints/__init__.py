"""General constraints, and the objectives that stand in for a constrained problem."""
