"""The front ends that have SciPy's signatures, other than those that fit curves."""
