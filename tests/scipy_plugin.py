"""A pytest plugin that aims SciPy's own tests of `minimize` at our methods.

PYTHONPATH=tests pytest -p scipy_plugin --pyargs scipy.optimize.tests.test_optimize

The environment variable ONLY_TESTS may list the test functions to run.
"""

import functools
import os

import scipy.optimize

import scipyx_methods as sx

STAND_INS = {
    "cg": sx.conjugate_gradient,
    "bfgs": sx.bfgs,
    "l-bfgs-b": sx.lbfgs,
    "tnc": sx.lbfgs,
    "slsqp": sx.bfgs,
    "newton-cg": sx.newton,
    "dogleg": sx.regularized_newton,
    "trust-ncg": sx.trust_region,
    "trust-krylov": sx.nonmonotone_newton,
    "trust-exact": sx.cubic_newton,
    "trust-constr": sx.cubic_newton,
}


def pytest_configure():
    original = scipy.optimize.minimize

    @functools.wraps(original)
    def minimize(fun, x0, args=(), method=None, *rest, **keywords):
        name = "bfgs" if method is None else method
        ours = STAND_INS.get(name.lower(), method) if isinstance(name, str) else method
        return original(fun, x0, args, ours, *rest, **keywords)

    scipy.optimize.minimize = minimize


def pytest_collection_modifyitems(items):
    if wanted := os.environ.get("ONLY_TESTS", "").split():
        items[:] = [item for item in items if item.originalname in wanted]
