"""A trust-region method on quadratic models of the values already seen."""
