"""A race: several solvers on one problem, each held to the same accuracy."""

import numpy as np
from scipy.optimize import minimize

import scipyx_methods as sx


def is_ours(solver):
    return solver.replace(",", " ").split()[0] in sx.__all__


class _Race:
    """Subclasses list their solvers in `params`, and define `build`, `solve` and `accurate`.

    `ratios` lists the pairs that the report compares. The underscore keeps asv from running
    the base classes.
    """

    param_names = ("solver",)
    timeout = 600

    def setup(self, solver):
        self.problem = self.build()

    def time_solve(self, solver):
        self.solve(solver)

    def peakmem_solve(self, solver):
        self.solve(solver)

    def track_accurate(self, solver):
        """1, or 0 for a peer that stops short. For one of ours that is an error."""
        accurate = self.accurate(self.solve(solver))
        if is_ours(solver) and not accurate:
            raise RuntimeError(f"{solver} missed the accuracy of {type(self).__name__}")
        return int(accurate)

    def track_values(self, solver):
        return self.solve(solver).nfev

    def track_gradients(self, solver):
        return self.solve(solver).get("njev") or 0

    def track_hessians(self, solver):
        return self.solve(solver).get("nhev") or 0

    track_values.unit = track_gradients.unit = track_hessians.unit = "calls"


def products_of(hess):
    """A `hessp` that evaluates the matrix once at each point."""
    latest = {}

    def hessp(x, vector):
        if not np.array_equal(latest.get("x"), x):
            latest.update(x=x.copy(), matrix=hess(x))
        return latest["matrix"] @ vector

    return hessp


FIRST_ORDER = {"BFGS", "CG", "L-BFGS-B"}


class _MinimizeRace(_Race):
    """To a gradient of at most `gtol` in the max-norm. Lower-case names are ours."""

    gtol = 1e-8
    hessian = "hess"

    def arguments(self):
        return {}

    def options(self, solver):
        options = {"gtol": self.gtol, "maxiter": 10**7}
        if solver == "L-BFGS-B":
            options.update(ftol=0, maxfun=10**8)
        if solver in ("Newton-CG", "trust-ncg"):  # neither has this test, so a callback applies it
            options = {"xtol" if solver == "Newton-CG" else "gtol": 0.0, "maxiter": 10**7}
        return options

    def stopping(self, arguments):
        """Stop at `gtol`, using the gradient that the solver computes anyway."""
        jac, latest = arguments["jac"], {}

        def remembered(x):
            if not np.array_equal(latest.get("x"), x):
                latest.update(x=x.copy(), g=jac(x))
            return latest["g"]

        def callback(x):
            if np.abs(remembered(x)).max() <= self.gtol:
                raise StopIteration

        arguments.update(jac=remembered, callback=callback)

    def solve(self, solver):
        problem, arguments = self.problem, {"jac": self.problem.jac, **self.arguments()}
        if solver in ("Newton-CG", "trust-ncg"):
            self.stopping(arguments)
        if solver not in FIRST_ORDER and self.hessian:
            arguments[self.hessian] = getattr(problem, self.hessian)
        if solver == "trust-ncg" and self.hessian == "hess":  # it cannot take a sparse matrix
            arguments["hessp"] = products_of(arguments.pop("hess"))
        return minimize(
            problem.fun,
            problem.x0,
            method=getattr(sx, solver, solver),
            options=self.options(solver),
            **arguments,
        )

    def accurate(self, result):
        return np.abs(self.problem.jac(result.x)).max() <= self.gtol
