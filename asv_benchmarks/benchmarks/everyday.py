"""No derivatives and no options, on Rosenbrock's function in awkward coordinates."""

import numpy as np
from scipy.optimize import minimize, rosen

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
