"""Each search, held to the conditions that define it along a whole run."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import LINE_SEARCHES, Recorded, on_rosenbrock

import scipyx_methods as sx


def steps(search, **options):
    """The change in f and the slopes at both ends of each step."""
    options = {"line_search": search, "return_all": True, "gtol": 1e-4, **options}
    points = np.array(on_rosenbrock(sx.newton, options=options).allvecs)
    moves, slopes = np.diff(points, axis=0), rosen_der(points.T).T
    assert len(moves) > 5
    return np.diff(rosen(points.T)), (slopes[:-1] * moves).sum(1), (slopes[1:] * moves).sum(1)


@pytest.mark.parametrize("search", ["backtracking", "weak-wolfe", "strong-wolfe"])
def test_armijo(search):
    change, first, _ = steps(search, c1=0.3)
    assert (change <= 0.3 * first).all()


def test_weak_wolfe():
    _, first, last = steps("weak-wolfe", c2=0.1)
    assert (last >= 0.1 * first).all()


def test_strong_wolfe():
    _, first, last = steps("strong-wolfe", c2=0.05)
    assert (abs(last) <= -0.05 * first).all()


def test_brent_minimises_along_the_line():
    _, first, last = steps("brent")
    assert (abs(last) <= -1e-4 * first).all()


def test_fixed_step_is_taken_even_uphill():
    options = {"line_search": "fixed", "return_all": True}
    points = on_rosenbrock(sx.newton, options=options).allvecs
    for x, following in pairwise(points):
        assert_allclose(following, x - np.linalg.solve(rosen_hess(x), rosen_der(x)))
    assert rosen(points[2]) > rosen(points[0])


@pytest.mark.parametrize("search", LINE_SEARCHES)
def test_slopes_decide_where_values_are_noise(search):
    options = {"line_search": search, "gtol": 1e-12}
    result = on_rosenbrock(sx.newton, fun=lambda x: rosen(x) + 100, options=options)
    assert abs(result.jac).max() <= 1e-12


@pytest.mark.parametrize(
    "options", [{"line_search": "exact"}, {"c1": 0}, {"shrink": 1}, {"c1": 0.5, "c2": 0.4}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        on_rosenbrock(sx.newton, options=options)


def test_a_search_whose_slopes_mislead_it_still_lengthens_its_step():
    # They are five times too steep, as those by differences can be near a minimum.
    fun = Recorded(lambda x: (x[0] - 1e3) ** 2 / 1e4)
    options = {"line_search": "strong-wolfe", "c2": 0.6, "maxiter": 1}
    result = sx.newton(fun, [0.0], jac=lambda x: x / 1e3 - 1, hess=lambda x: [[1.0]], **options)
    assert result.x[0] >= 400
    assert len(fun) < 30
