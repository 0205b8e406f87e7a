"""Each method by its name, beside what SciPy would run."""

from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

import scipyx_methods as sx

from . import tiny, verdicts

METHODS = ("cubic_newton", "nonmonotone_newton", "newton", "regularized_newton", "bfgs", "lbfgs")


class NamedMethods:
    """The small problems of `minimize`, and the plain ones with 300 variables and a gradient."""

    params = ((*METHODS, "SciPy"), ("small", "gradient"))
    param_names = ("solver", "problems")

    def setup(self, solver, problems):
        self.method = getattr(sx, solver, None if problems == "small" else "L-BFGS-B")
        if problems == "small":
            calls = [
                call
                for call in tiny.CALLS.items()
                if call[0].split(",")[0] in ("minimize", "bounds", "constraints")
            ]
            library = SimpleNamespace(minimize=self.counted)
            self.solves = [partial(call, library) for _, call in calls]
        else:
            cases = [make(np.random.default_rng(0), 300) for make in verdicts.PROBLEMS.values()]
            self.solves = [partial(self.counted, *case, jac=True) for case in cases]

    def counted(self, fun, x0, **given):
        result = minimize(fun, x0, method=self.method, **given)
        if not result.success and callable(self.method):
            raise RuntimeError(result.message)
        self.calls = result.nfev
        return result

    def time_solve(self, solver, problems):
        for solve in self.solves:
            solve()

    def track_calls(self, solver, problems):
        """A geometric mean."""
        calls = []
        for solve in self.solves:
            solve()
            calls.append(self.calls)
        return float(np.exp(np.log(calls).mean()))
