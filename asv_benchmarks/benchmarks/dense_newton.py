"""Newton-type methods with dense Hessians."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess

import scipyx_methods as sx
from scipyx_methods import problems

from . import galahad_peer
from .race import _MinimizeRace

NEWTON_TYPE = ["cubic_newton", "trust_region", "regularized_newton", "newton", "nonmonotone_newton"]


class SmallRosenbrock(_MinimizeRace):
    """Rosenbrock, n = 2"""

    ratios = (("cubic_newton", "trust-exact"),)
    params = (*NEWTON_TYPE, "accelerated_cubic_newton", "trust-exact")
    build = staticmethod(problems.rosenbrock)


class SmallRosenbrockScalar(SmallRosenbrock):
    """Rosenbrock, n = 2, written out in scalars"""

    ratios = (("cubic_newton", "trust-exact"), ("nonmonotone_newton", "trust-exact"))
    params = ("cubic_newton", "nonmonotone_newton", "trust-exact")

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


class SmallRosenbrockSciPy(SmallRosenbrock):
    """Rosenbrock, n = 2, with SciPy's slower `rosen`"""

    params = ("cubic_newton", "trust-exact")

    def build(self):
        return SimpleNamespace(x0=np.array([-1.2, 1.0]), fun=rosen, jac=rosen_der, hess=rosen_hess)


class SmallConstrained(_MinimizeRace):
    """Rosenbrock on a quartic curve, n = 2"""

    params = ("cubic_newton", "bfgs", "projected_gradient", "SLSQP", "trust-constr")
    ratios = (("cubic_newton", "SLSQP"), ("cubic_newton", "trust-constr"))
    hessian = None

    def build(self):
        return replace(problems.rosenbrock(), x0=np.array([1.8, 2.2]))

    def arguments(self):
        curve = NonlinearConstraint(
            lambda x: 0.05 * x[0] ** 4 + x[1], 2.651605, 2.651605, lambda x: [[0.2 * x[0] ** 3, 1]]
        )
        return {"constraints": curve}

    def options(self, solver):
        return {"ftol": 1e-12} if solver == "SLSQP" else super().options(solver)

    def accurate(self, result):
        return np.allclose(result.x, [1.539308, 2.370886], rtol=0, atol=1e-6)


class Oscillator7(_MinimizeRace):
    """Chebyshev oscillator, n = 7"""

    ratios = (
        ("cubic_newton", "trust-exact"),
        ("cubic_newton", "L-BFGS-B"),
        ("cubic_newton", "ARC"),
        ("cubic_newton", "TRU"),
    )
    params = ("cubic_newton", "trust_region", "trust-exact", "L-BFGS-B", "ARC", "TRU")
    n, gtol = 7, 1e-12

    def build(self):
        return problems.chebyshev_oscillator(self.n)

    def setup(self, solver):
        if solver in galahad_peer.NAMES:
            galahad_peer.load(solver)
        super().setup(solver)

    def solve(self, solver):
        if solver not in galahad_peer.NAMES:
            return super().solve(solver)
        p = self.problem
        return galahad_peer.solve(solver, p.fun, p.jac, p.hess, p.x0, self.gtol, 10**7)

    def accurate(self, result):
        return result.fun <= 1e-15


class Oscillator8(Oscillator7):
    """Chebyshev oscillator, n = 8"""

    n = 8


class DenseLogistic(_MinimizeRace):
    """Logistic regression, n = 1000, 2000 samples"""

    ratios = (("cubic_newton", "trust-exact"),)
    params = ("cubic_newton", "trust_region", "trust-exact")
    gtol = 1e-6

    def build(self):
        return problems.logistic_regression(1000, 2000)


class DenseNonconvex(_MinimizeRace):
    """Indefinite quadratic plus quartic, n = 1000"""

    ratios = (("cubic_newton", "trust-exact"),)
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

    def track_default_hessians(self, n):
        p = problems.chebyshev_oscillator(n)
        result = sx.cubic_newton(p.fun, p.x0, jac=p.jac, hess=p.hess, maxiter=10**6)
        if not result.fun <= 1e-15:
            raise RuntimeError(result.message)
        return result.nhev

    track_doubling_iterations.unit = "iterations"
    track_default_hessians.unit = "calls"
