"""A pytest plugin that puts `scipyx_methods.optimize` in SciPy's place, for SciPy's own tests.

PYTHONPATH=tests pytest -p optimize_plugin --pyargs scipy.optimize.tests.test_optimize

The environment variable LEFT_OUT may list test functions not to run, each as ``name`` or as
``Class::name``.
"""

import os

import scipy.optimize
from scipy_plugin import names

from scipyx_methods import optimize

OURS = {
    name: ours
    for name in optimize.__all__
    if (ours := getattr(optimize, name)) is not getattr(scipy.optimize, name)
}


def pytest_configure():
    vars(scipy.optimize).update(OURS)


def pytest_collection_modifyitems(items):
    left_out = set(os.environ.get("LEFT_OUT", "").split())
    items[:] = [item for item in items if not names(item) & left_out]
    for module in {item.module for item in items}:  # some import from SciPy's private modules
        vars(module).update({name: OURS[name] for name in OURS.keys() & vars(module).keys()})
