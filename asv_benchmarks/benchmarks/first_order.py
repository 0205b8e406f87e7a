"""Methods that use the gradient alone."""

from types import SimpleNamespace

import numpy as np

from scipyx_methods import problems

from .race import _MinimizeRace


def coupled_quartic(n):
    """A convex chain whose Hessian has a condition number near 1000."""
    weights = np.geomspace(1, 1000, n)

    def fun(x):
        d, link = x - 1, x[1:] - x[:-1]
        square = d * d
        return (weights @ square + link @ link) / 2 + square @ square / 4

    def jac(x):
        d, link = x - 1, x[1:] - x[:-1]
        g = d * (weights + d * d)
        g[1:] += link
        g[:-1] -= link
        return g

    return SimpleNamespace(fun=fun, jac=jac, x0=np.zeros(n))


class SmallGradient(_MinimizeRace):
    """Rosenbrock, n = 10"""

    ratios = (("bfgs", "BFGS"), ("lbfgs", "L-BFGS-B"), ("conjugate_gradient", "CG"))
    params = (
        *("bfgs", "lbfgs", "conjugate_gradient", "steepest_descent", "gradient_mapping"),
        *("BFGS", "L-BFGS-B", "CG"),
    )
    gtol, hessian = 1e-6, None

    def build(self):
        return problems.rosenbrock(10)


class MediumGradient(_MinimizeRace):
    """Coupled quartic, n = 1000"""

    ratios = (("bfgs", "BFGS"), ("lbfgs", "L-BFGS-B"), ("conjugate_gradient", "CG"))
    params = ("bfgs", "lbfgs", "conjugate_gradient", "BFGS", "L-BFGS-B", "CG")
    gtol, hessian = 1e-5, None

    def build(self):
        return coupled_quartic(1000)


class LargeGradient(MediumGradient):
    """Coupled quartic, n = 1e5"""

    ratios = (("lbfgs", "L-BFGS-B"), ("conjugate_gradient", "CG"))
    params = ("lbfgs", "conjugate_gradient", "L-BFGS-B", "CG")

    def build(self):
        return coupled_quartic(100_000)
