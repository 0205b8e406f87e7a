"""Sequential quadratic programming, for dense problems."""
