"""An independent check of the KKT conditions."""

import numpy as np
from numpy.testing import assert_allclose


def assert_kkt(result, g, c, A, lower, upper, bounds=(-np.inf, np.inf), atol=1e-6):
    """`g`, `c` and `A` are the gradient, the rows and their Jacobian at the result."""
    assert result.success, result.message
    x, y = result.x, result.multipliers
    assert_allclose(c, np.clip(c, lower, upper), rtol=0, atol=1e-8)
    gaps = np.where(y > 0, c - lower, np.where(y < 0, upper - c, 0.0))
    assert abs(y * gaps).max() <= atol
    assert (np.clip(x, *bounds) == x).all()
    assert_allclose(np.clip(x - (g - y @ A), *bounds), x, rtol=0, atol=atol)
