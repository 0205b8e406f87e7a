"""Newton-type methods with dense Hessians."""

from types import SimpleNamespace

import numpy as np

import scipyx_methods as sx
from scipyx_methods import problems

from .race import _MinimizeRace

NEWTON_TYPE = ["cubic_newton", "trust_region", "regularized_newton", "newton", "nonmonotone_newton"]


class SmallRosenbrock(_MinimizeRace):
    """Rosenbrock, n = 2"""

    params = (*NEWTON_TYPE, "trust-exact")
    build = staticmethod(problems.rosenbrock)


class SmallRosenbrockScalar(SmallRosenbrock):
    """Rosenbrock, n = 2, written out in scalars"""

    def build(self):
        def jac(x):
            a, b = x.tolist()
            return np.array([2 * (a - 1) - 400 * a * (b - a * a), 200 * (b - a * a)])

        def hess(x):
            a, b = x.tolist()
            return np.array([[2 - 400 * b + 1200 * a * a, -400 * a], [-400 * a, 200]])

        return SimpleNamespace(
            x0=np.array([-1.2, 1.0]),
            fun=lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
            jac=jac,
            hess=hess,
        )


class Oscillator7(_MinimizeRace):
    """Chebyshev oscillator, n = 7"""

    params = ("cubic_newton", "trust_region", "trust-exact", "L-BFGS-B")
    n, gtol = 7, 1e-10

    def build(self):
        return problems.chebyshev_oscillator(self.n)

    def accurate(self, result):
        return result.fun <= 1e-15


class Oscillator8(Oscillator7):
    """Chebyshev oscillator, n = 8"""

    n = 8


class DenseLogistic(_MinimizeRace):
    """Logistic regression, n = 1000, 2000 samples"""

    params = ("cubic_newton", "trust_region", "trust-exact")
    gtol = 1e-6

    def build(self):
        return problems.logistic_regression(1000, 2000)


class DenseNonconvex(_MinimizeRace):
    """Indefinite quadratic plus quartic, n = 1000"""

    params = DenseLogistic.params
    gtol = 1e-6

    def build(self):
        rng, n = np.random.default_rng(0), 1000
        A = rng.standard_normal((n, n))
        A = (A + A.T) / (2 * n) ** 0.5
        b = rng.standard_normal(n)
        return SimpleNamespace(
            x0=np.zeros(n),
            fun=lambda x: x @ (A @ x / 2 + b) + (x**4).sum() / 4,
            jac=lambda x: A @ x + b + x**3,
            hess=lambda x: A + np.diag(3 * x * x),
        )


class NesterovTable:
    """Iterations from (-1, 1, ..., 1); Nesterov has 30678, 79292 and 171522."""

    params, param_names = (10, 11, 12), ("n",)
    timeout = 600

    def track_doubling_iterations(self, n):
        p = problems.chebyshev_oscillator(n, start=1.0)
        options = {"M_update": "doubling", "gtol": 1e-8, "norm": 2, "maxiter": 10**6}
        return sx.cubic_newton(p.fun, p.x0, jac=p.jac, hess=p.hess, **options).nit

    track_doubling_iterations.unit = "iterations"
