"""`hess_inv` of a singular Hessian is its Moore-Penrose inverse."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import block_diag, csr_array, diags_array

import scipyx_methods as sx


def hess_inv(H, **options):
    start = np.zeros(H.shape[0])
    result = sx.newton(lambda x: x @ (H @ x) / 2, start, jac=H.dot, hess=lambda x: H, **options)
    return pickle.loads(pickle.dumps(result)).hess_inv


@pytest.mark.parametrize("form", [np.array, csr_array])
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(("n", "rank"), [(3, 1), (6, 4), (6, 6), (120, 119), (120, 40)])
def test_against_the_factors(n, rank, scaled, form):
    rng = np.random.default_rng(n)
    B = rng.standard_normal((n, rank)) * 10 ** rng.uniform(-1, 1, (n, 1))
    options = {"x_scale": 10 ** rng.uniform(-2, 2, n)} if scaled else {}
    expected = np.linalg.pinv(B).T @ np.linalg.pinv(B)
    inverse = hess_inv(form(B @ B.T), **options)
    for _ in range(2):  # the first reading is kept
        assert_allclose(inverse, expected, atol=1e-8 * abs(expected).max())


def test_small_entries_keep_their_digits():
    v = np.array([1e-9, 0, 1, 1e9])
    assert_allclose(hess_inv(np.outer(v, v)), np.outer(v, v) / (v @ v) ** 2, rtol=1e-12)


def test_bad_scaling_is_not_a_null_space():
    H = np.diag([1e-12, 0, 1e12])
    assert_allclose(hess_inv(H), np.diag([1e12, 0, 1e-12]), rtol=1e-12)


@pytest.mark.parametrize("corner", [[[0.0, 0], [0, 0]], [[0.1, 0.3], [0.3, 0.9]]])
def test_a_large_sparse_hessian(corner):
    band = diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(2500, 2500))
    H, ones = csr_array(block_diag([np.array(corner), band])), np.ones(2500)
    product = hess_inv(H, x_scale=np.linspace(1, 3, 2502)) @ np.r_[1, 2, band @ ones]
    assert_allclose(product, np.r_[np.linalg.pinv(corner, 1e-12) @ [1, 2], ones], atol=1e-9)
