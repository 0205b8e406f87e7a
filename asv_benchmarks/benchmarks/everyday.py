"""No derivatives and no options: awkward coordinates, redundant parameters and kinks."""

import numpy as np
from scipy.optimize import linprog, minimize, rosen

import scipyx_methods as sx

# The origin and the unit of x, and the noise in f.
DISGUISES = {
    "plain": (0.0, 1.0, 0.0),
    "origin": (1e6, 1.0, 0.0),
    "units": (0.0, np.array([1e-6, 1e4]), 0.0),
    "noise": (0.0, 1.0, 1e-9),
}


class Disguised:
    params = (("bfgs", "lbfgs", "cubic_newton", "BFGS", "L-BFGS-B"), tuple(DISGUISES))
    param_names = ("solver", "disguise")

    def solve(self, solver, disguise):
        origin, unit, noise = DISGUISES[disguise]

        def fun(y):
            return rosen((y - origin) / unit) + noise * np.sin(1e12 * y.sum())

        start = origin + unit * np.array([-1.2, 1.0])
        result = minimize(fun, start, method=getattr(sx, solver, solver))
        return result, np.abs((result.x - origin) / unit - 1).max()

    def time_solve(self, solver, disguise):
        self.solve(solver, disguise)

    def track_calls(self, solver, disguise):
        return self.solve(solver, disguise)[0].nfev

    def track_error(self, solver, disguise):
        return self.solve(solver, disguise)[1]


def rayleigh_quotient(rng):
    A = rng.normal(size=(6, 6))
    A += A.T
    return lambda v: v @ A @ v / (v @ v), np.ones(6), np.linalg.eigvalsh(A)[0]


def absolute_deviations(rng):
    X = np.c_[np.ones(60), rng.uniform(1980, 2020, 60), rng.uniform(0, 10, 60)]
    y = X @ [-500, 0.3, 2] + rng.standard_t(2, 60)
    least = -linprog(-y, A_eq=X.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun
    return lambda b: np.abs(y - X @ b).sum(), np.zeros(3), least


def worst_case(rng):
    """Chebyshev's polynomial gives the least error of a quadratic against a cubic."""
    t = np.linspace(-1, 1, 41)
    return lambda c: np.abs(np.polyval(c, t) - t**3).max(), rng.normal(size=3), 0.25


def warm_start(rng):
    return lambda x: 1 + rosen(x), np.ones(4), 1.0


IRREGULAR = {
    f.__name__: f for f in (rayleigh_quotient, absolute_deviations, worst_case, warm_start)
}


class Irregular:
    params = (("bfgs", "cubic_newton", "BFGS"), tuple(IRREGULAR))
    param_names = ("solver", "problem")

    def setup(self, solver, problem):
        self.fun, self.start, self.least = IRREGULAR[problem](np.random.default_rng(0))

    def solve(self, solver):
        return minimize(self.fun, self.start, method=getattr(sx, solver, solver))

    def time_solve(self, solver, problem):
        self.solve(solver)

    def track_calls(self, solver, problem):
        return self.solve(solver).nfev

    def track_error(self, solver, problem):
        return abs(self.solve(solver).fun / self.least - 1)
