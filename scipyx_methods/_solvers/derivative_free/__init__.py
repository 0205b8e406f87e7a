"""Methods on values alone: a trust region on quadratic models of them, and a simplex for walls."""
