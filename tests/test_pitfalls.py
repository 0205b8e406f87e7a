"""Small inputs on which solvers commonly give a wrong answer, a wrong flag or a crash."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import BFGS, SR1, minimize, rosen, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator
from scipy.special import logsumexp, softmax
from support import (
    BY_GRADIENTS,
    METHODS,
    SECOND_ORDER,
    bowl,
    bowl_hess,
    bowl_jac,
    on_bowl,
    on_rosenbrock,
    over,
)

import scipyx_methods as sx


@over(SECOND_ORDER)
@pytest.mark.parametrize("x0", [(0, 0), (3, 0)])
@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_saddle(method, x0, tol, derivatives):
    result = minimize(
        lambda x: x[0] ** 2 + x[1] ** 4 / 4 - x[1] ** 2 / 2,
        x0,
        jac=(lambda x: [2 * x[0], x[1] ** 3 - x[1]]) if derivatives else None,
        hess=(lambda x: np.diag([2, 3 * x[1] ** 2 - 1])) if derivatives > 1 else None,
        method=method,
        tol=tol,
    )
    assert result.success
    assert result.fun == pytest.approx(-0.25, abs=1e-12)


@over(METHODS)
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(("slope", "x0"), [(20, 0.6), (1, 10)])
@pytest.mark.parametrize("exact", [True, False])
def test_leaving_the_domain(method, outside, slope, x0, exact):
    derivatives = {"jac": lambda x: slope - 1 / x, "hess": lambda x: 1 / x**2} if exact else {}
    result = minimize(
        lambda x: slope * x[0] - np.log(x[0]) if x[0] > 0 else outside,
        x0,
        method=method,
        **derivatives,
    )
    assert result.success
    assert_allclose(result.x, 1 / slope, rtol=1e-6)


@over(BY_GRADIENTS)
@pytest.mark.parametrize(("value", "slope"), [(np.nan, 0), (np.inf, 0), (1, np.nan)])
def test_non_finite_start(method, value, slope):
    result = minimize(lambda x: value, [1.0], jac=lambda x: [slope], method=method)
    assert (result.success, result.status) == (False, sx.Status.NON_FINITE)
    assert "x0" in result.message


@over(METHODS)
@pytest.mark.parametrize("wrap", [np.float32, lambda value: float(np.float32(value))])
def test_single_precision(method, wrap):
    result = minimize(lambda x: wrap(((x - 3) ** 2).sum()), [1, 2], method=method)
    assert result.success
    assert_allclose(result.x, 3, atol=1e-3)


@over(METHODS)
def test_rounding_floor(method):
    result = on_rosenbrock(method, fun=lambda x: 1e9 + rosen(x), tol=1e-8)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@over(METHODS)
def test_summed_likelihood_without_a_gradient(method):
    draws = np.random.default_rng(0).normal(10, 3, 5000)

    def loss(p):
        return (np.log(p[1]) + ((draws - p[0]) / p[1]) ** 2 / 2).sum() if p[1] > 0 else np.inf

    result = minimize(loss, [8.0, 2.0], method=method)
    assert result.success
    assert_allclose(result.x, [draws.mean(), draws.std()], rtol=1e-6)


@over(METHODS)
@pytest.mark.parametrize("exact", [True, False])
def test_regression_with_columns_of_different_size(method, exact):
    rng = np.random.default_rng(1)
    plain, sizes = rng.standard_normal((60, 3)), np.array([1e-4, 1, 1e4])
    A, b = plain * sizes, plain @ [1, 2, 3] + 0.1 * rng.standard_normal(60)
    derivatives = {"jac": lambda x: 2 * A.T @ (A @ x - b), "hess": lambda x: 2 * A.T @ A}
    result = minimize(
        lambda x: ((A @ x - b) ** 2).sum(),
        np.zeros(3),
        method=method,
        **(derivatives if exact else {}),
    )
    assert result.success
    assert_allclose(result.x * sizes, np.linalg.lstsq(plain, b, rcond=None)[0], rtol=1e-6)


@over(SECOND_ORDER)
@pytest.mark.parametrize(
    "form",
    [
        {"hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hess": None, "hessp": rosen_hess_prod},
        {"hess": "2-point"},
        {"hess": "3-point"},
        {"hess": "cs"},
        {"hess": SR1()},
        {"hess": BFGS()},
        {"hess": None},
        {"hess": None, "jac": None},
    ],
)
def test_hessian_forms(method, form):
    result = on_rosenbrock(method, **form)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@over(SECOND_ORDER)
@pytest.mark.parametrize("hess", [np.eye(2), SR1, "exact", lambda x: np.eye(3)])
def test_bad_hessians_are_named(method, hess):
    with pytest.raises((TypeError, ValueError), match="hess"):
        on_rosenbrock(method, hess=hess)


@over(SECOND_ORDER)
def test_hess_inv_serves_as_array_and_operator(method):
    result = on_rosenbrock(method)
    expected = np.linalg.inv(rosen_hess(result.x))
    assert_array_equal(result.hess, rosen_hess(result.x))
    assert_allclose(np.diag(result.hess_inv), np.diag(expected))
    assert_allclose(result.hess_inv.todense(), expected)
    assert_allclose(result.hess_inv @ [1, 2], expected @ [1, 2])
    assert_allclose(np.array([1, 2]) @ result.hess_inv, expected @ [1, 2])
    assert_allclose(2 * result.hess_inv, 2 * expected)


@over(BY_GRADIENTS)
def test_singular_hessian_causes_no_drift(method):
    result = minimize(
        lambda x: np.cosh(x.sum() - 2),
        [3.0, 1.0],
        jac=lambda x: np.full(2, np.sinh(x.sum() - 2)),
        hess=lambda x: np.full((2, 2), np.cosh(x.sum() - 2)),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, [2, 0], atol=1e-6)


@over(METHODS)
def test_zero_tolerance_at_the_answer(method):
    result = minimize(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, method=method, tol=0)
    assert (result.success, result.nit) == (True, 0)


@over(SECOND_ORDER)
def test_running_off_into_rounding_is_not_a_success(method):
    # Unbounded along (1, 1, 1), with ripples that look like minima once x is about 1e16.
    ripple = np.array([-1.0, 2.0, -1.0])
    result = minimize(
        lambda x: x.sum() + np.cos(ripple @ x) / 2,
        [0.25, 0.5, 0.8],
        jac=lambda x: 1 - np.sin(ripple @ x) / 2 * ripple,
        hess=lambda x: -np.cos(ripple @ x) / 2 * np.outer(ripple, ripple),
        method=method,
        options={"gtol": 1e-6, "maxiter": 2000},
    )
    assert not result.success


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


class Tensor:
    """Like a torch tensor that records gradients: it converts only once detached."""

    def __init__(self, value, attached=True):
        self.value, self.attached = value, attached

    def detach(self):
        return Tensor(self.value, attached=False)

    def cpu(self):
        return self

    def __array__(self, dtype=None, copy=None):
        assert not self.attached
        return np.asarray(self.value, dtype)


@over(METHODS)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "change",
    [
        {"x0": (3, 1, -1)},
        {"x0": np.array([3, 1, -1], np.float32)},
        {"x0": read_only([3, 1, -1])},
        {"x0": np.array([3.0, 0, 1, 0, -1])[::2]},
        {"x0": pd.Series([3, 1, -1], index=list("abc"))},
        {"fun": lambda x: np.array([[bowl(x)]])},
        {"fun": lambda x: Tensor(bowl(x)), "jac": lambda x: Tensor(bowl_jac(x))},
        {"jac": lambda x: bowl_jac(x)[:, None]},
        {"jac": lambda x: np.matrix(bowl_jac(x)), "hess": lambda x: np.matrix(bowl_hess(x))},
        {"jac": lambda x: pd.Series(bowl_jac(x)), "hess": lambda x: pd.DataFrame(bowl_hess(x))},
        {"jac": lambda x: list(bowl_jac(x)), "hess": lambda x: bowl_hess(x).tolist()},
        {"hess": lambda x: read_only(bowl_hess(x)).T},
        {"options": {"maxiter": 1e4}},
        {"bounds": [], "constraints": None},
    ],
)
def test_input_as_people_pass_it(method, change):
    assert_array_equal(on_bowl(method, **change).x, on_bowl(method).x)


@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_format(layout, kind):
    build = getattr(sparse, f"{layout}_{kind}")
    result = on_bowl(sx.cubic_newton, hess=lambda x: build(bowl_hess(x)))
    assert_array_equal(result.x, on_bowl(sx.cubic_newton).x)


@over(METHODS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["exact", "2-point", "3-point", "values"])
def test_overparameterised_softmax(method, seed, form):
    # Adding a constant to x changes nothing, and differences see only noise in that direction.
    rng = np.random.default_rng(seed)
    shares, x0 = rng.dirichlet(np.full(4, 5.0)), rng.standard_normal(4) * (seed > 0)

    def hess(x):
        return np.diag(softmax(x)) - np.outer(softmax(x), softmax(x))

    result = minimize(
        lambda x: logsumexp(x) - shares @ x,
        x0,
        jac=None if form == "values" else lambda x: softmax(x) - shares,
        hess={"exact": hess, "values": None}.get(form, form),
        method=method,
    )
    assert result.success, result.message
    assert_allclose(softmax(result.x), shares, atol=1e-7)
    if (
        form != "values" and method in BY_GRADIENTS
    ):  # elsewhere the flat direction cannot be told from a shallow one
        assert abs(result.x.mean() - x0.mean()) < 1e-3


@over(METHODS)
def test_truncation_error_does_not_stall_a_coarse_function(method):
    result = minimize(lambda x: np.float32(rosen(x)), [-1.2, 1], method=method)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-3)
