"""SuperLU in the place of QDLDL."""

import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint

import scipyx_methods as sx
from scipyx_methods._model.curvature import ldl


def outdated(*arguments, **options):
    warnings.warn("csc_matrix is deprecated", DeprecationWarning, stacklevel=1)
    return SimpleNamespace(factors=list)


@pytest.fixture(params=[None, SimpleNamespace(Solver=outdated)], ids=["missing", "outdated"])
def _no_qdldl(request, monkeypatch):
    monkeypatch.setitem(sys.modules, "qdldl", request.param)
    ldl.solver_type.cache_clear()
    yield
    ldl.solver_type.cache_clear()


@pytest.mark.usefixtures("_no_qdldl")
def test_a_quasi_definite_matrix_is_solved_and_shows_its_inertia():
    rng, signs = np.random.default_rng(0), np.repeat([1, -1], [30, 10])
    matrix = np.triu(rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.1), 1) + np.diag(
        9 * signs
    )
    upper = sparse.csc_array(matrix)
    factors, rhs = ldl.LDL(upper), rng.normal(size=40)
    for scale in 1, 3:
        solve = factors.factorize(scale * sparse.csc_array(matrix).data)
        assert_allclose(scale * (matrix + np.triu(matrix, 1).T) @ solve(rhs), rhs)
        assert (np.sign(factors.pivots()) == signs).all()
    assert factors.factorize(0 * upper.data) is None


@pytest.mark.usefixtures("_no_qdldl")
def test_a_large_constrained_problem_is_solved():
    n = 2000
    target, steps = np.cos(np.arange(n)), sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)
    result = sx.minimize(
        lambda x: (x - target) @ (x - target) / 2,
        np.zeros(n),
        jac=lambda x: x - target,
        hess=lambda x: sparse.eye(n),
        constraints=LinearConstraint(steps, 0, 0),
    )
    assert result.success and ldl.solver_type() is ldl.SuperLDL
    assert_allclose(result.x, target.mean(), atol=1e-7)
