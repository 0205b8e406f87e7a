"""Methods that use the gradient alone."""

from time import perf_counter
from types import SimpleNamespace

import numpy as np
from scipy.optimize import Bounds, minimize

import scipyx_methods as sx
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


class OwnTime:
    """Microseconds of an iteration outside the function, with ten pairs on either side."""

    params = (("lbfgs", "L-BFGS-B"), (100, 3000, 1_000_000), (False, True))
    param_names = ("solver", "n", "bounds")
    timeout = 600

    def lap(self, solver, n, bounds):
        """From the second call on, which leaves out the set-up."""
        p, starts, spent = coupled_quartic(n), [], []

        def timed(x):
            starts.append(perf_counter())
            pair = p.fun(x), p.jac(x)
            spent.append(perf_counter() - starts[-1])
            return pair

        box = Bounds(-1, np.where(np.arange(n) % 7, 2, 0.9)) if bounds else None
        options = {"gtol": 1e-9, "maxcor": 10, "maxiter": 40} | (
            {} if solver == "lbfgs" else {"ftol": 0}
        )
        method = getattr(sx, solver, solver)
        result = minimize(timed, p.x0, jac=True, method=method, bounds=box, options=options)
        return 1e6 * (starts[-1] - starts[1] - sum(spent[1:-1])) / (result.nit - 1)

    def track_iteration(self, solver, n, bounds):
        return min(self.lap(solver, n, bounds) for _ in range(9 if n < 10_000 else 2))

    track_iteration.unit = "µs"
