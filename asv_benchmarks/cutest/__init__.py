"""Robustness on CUTEst, with problems from the `optiprofiler` package."""
