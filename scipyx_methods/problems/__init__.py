"""Test problems with exact derivatives, standard starts and known minima.

Each function returns a `Problem`. The numbered ones are from Moré, Garbow and Hillstrom, "Testing
unconstrained optimization software", ACM Transactions on Mathematical Software 7, 1981.

Examples
--------
>>> from scipyx_methods import minimize, problems
>>> p = problems.rosenbrock()
>>> minimize(p.fun, p.x0, jac=p.jac, hess=p.hess).x.round(5)
array([1., 1.])

Every other problem is used in the same way.

>>> for p in problems.more_garbow_hillstrom():
...     assert minimize(p.fun, p.x0, jac=p.jac, hess=p.hess).success
"""

from ._classic import chebyshev_oscillator, logistic_regression, quartic, rosenbrock
from ._more_garbow_hillstrom import (
    bard,
    beale,
    box_3d,
    brown_badly_scaled,
    brown_dennis,
    freudenstein_roth,
    helical_valley,
    jennrich_sampson,
    more_garbow_hillstrom,
    powell_badly_scaled,
    powell_singular,
    variably_dimensioned,
    wood,
)
from ._problem import Problem

__all__ = [
    "Problem",
    "bard",
    "beale",
    "box_3d",
    "brown_badly_scaled",
    "brown_dennis",
    "chebyshev_oscillator",
    "freudenstein_roth",
    "helical_valley",
    "jennrich_sampson",
    "logistic_regression",
    "more_garbow_hillstrom",
    "powell_badly_scaled",
    "powell_singular",
    "quartic",
    "rosenbrock",
    "variably_dimensioned",
    "wood",
]
