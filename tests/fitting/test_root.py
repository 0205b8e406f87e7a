"""`root` succeeds at roots, and only there."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from support import FITTERS, Recorded, over

import scipyx_methods as sx
from scipyx_methods import problems


def circle(x, radius=2**0.5):
    return [x @ x - radius**2, x[0] - x[1] ** 3]


def circle_jac(x):
    return np.array([2 * x, [1, -3 * x[1] ** 2]])


@over(FITTERS)
@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_square_system(method, factor):
    fun = Recorded(lambda x: factor * np.array(circle(x)))
    result = sx.root(fun, [3, 2], method=method)
    assert (result.success, result.status, result.nfev) == (True, 1, len(fun))
    assert_allclose(result.x, 1, rtol=1e-13)


def test_forms_of_the_jacobian():
    both = Recorded(lambda x: (circle(x), circle_jac(x)))
    paired = sx.root(both, [3, 2], jac=True)
    assert paired.nfev == len(both)
    assert both.repeats() == 0
    assert_array_equal(sx.root(circle, [3, 2], jac=circle_jac).x, paired.x)
    by_columns = sx.root(circle, [3, 2], jac=lambda x: circle_jac(x).T, options={"col_deriv": 1})
    assert_allclose(by_columns.x, paired.x)


@over(FITTERS)
def test_fewer_equations_than_unknowns(method):
    result = sx.root(lambda x, r: x @ x - r * r, [3, 4, 12], args=2.0, method=method)
    assert result.success
    assert np.linalg.norm(result.x) == pytest.approx(2, rel=1e-13)


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: x * x, 1.0),
        (lambda x: x * x - 2 * x + 1, 3.0),
        (lambda x: (x - 1) ** 3, 3.0),
        (lambda x: np.exp(x) - 1, 1.0),
        (lambda x: np.sin(x), 0.0),
        (problems.powell_singular().residuals, problems.powell_singular().x0),
    ],
)
def test_singular_and_zero_roots(fun, x0):
    result = sx.root(fun, x0)
    assert result.success, result.message
    assert abs(result.fun).max() < 1e-14


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: x * x + 1, 1.0),
        (lambda x: x * x + 1, 0.0),
        (lambda x: 1e-12 * (x * x + 1), 1.0),
        (lambda x: (x - 5) ** 2 + 1e-6, 1.0),
        (lambda x: [x[0] + x[1] - 1, x[0] + x[1] - 1.001], [0, 0]),
        (problems.freudenstein_roth().residuals, [15, -2]),
    ],
)
@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_stationary_point_is_not_a_root(fun, x0, tol):
    result = sx.root(fun, x0, tol=tol)
    assert (result.success, result.status) == (False, 4)
    assert "Not a root" in result.message


def test_a_masked_equation_is_undefined_and_not_solved():
    result = sx.root(lambda x: np.ma.log(x) - 1, 30.0)  # the first step lands below zero
    assert_allclose(result.x, np.e)


def test_options_and_callback():
    seen = []
    loose = sx.root(circle, [3, 2], callback=lambda x, f: seen.append(f), options={"fatol": 1e-2})
    assert loose.success
    assert abs(seen[-1]).max() <= 1e-2 < abs(seen[-2]).max()
    assert sx.root(circle, [3, 2], tol=1e-3).success
    assert sx.root(circle, [3, 2], options={"maxfev": 4}).status == 2


def test_scipys_names_run_scipy():
    theirs = scipy.optimize.root(circle, [3, 2])
    assert_array_equal(sx.root(circle, [3, 2], method="hybr").fjac, theirs.fjac)
