"""Solves on several threads at once share nothing, also where there is no GIL."""

import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.testing import assert_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, rosen, rosen_der

import scipyx_methods as sx

T = np.linspace(0, 4, 30)
LINKS = sparse.random(400, 400, 0.004, random_state=0)
STIFFNESS = sparse.csr_array(LINKS @ LINKS.T + sparse.eye(400))


def decay(t, size, rate):
    return size * np.exp(-rate * t)


def solves(seed):
    rng = np.random.default_rng(seed)
    x0, y = rng.normal(size=4), decay(T, 3, 1) + rng.normal(0, 0.1, (5, T.size))
    row = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    return [
        sx.minimize(rosen, x0).x,
        sx.minimize(rosen, x0, jac=rosen_der, method=sx.cubic_newton).x,
        sx.minimize(rosen, x0, constraints=row).x,
        sx.curve_fit(decay, T, y[0], [1, 2])[0],
        sx.curve_fit_many(decay, T, y, [1, 2]).popt,
        sx.root(lambda x: x**3 + x - x0, np.zeros(4)).x,
        sx.minimize(
            lambda x: x @ (STIFFNESS @ x) / 2,
            np.ones(400),
            jac=lambda x: STIFFNESS @ x,
            hess=lambda x: STIFFNESS,
            constraints=LinearConstraint(sparse.eye(200, 400), seed + 1, np.inf),
        ).x,
    ]


def test_threads_get_the_results_of_one():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solves, range(12)))
    assert_equal(together, list(map(solves, range(12))))
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        assert not sys._is_gil_enabled()
