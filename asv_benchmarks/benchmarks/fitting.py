"""Least squares and curve fitting with dense Jacobians."""

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

import scipyx_methods as sx

from . import nist_data
from .race import _Race

OURS = ("levenberg_marquardt", "modified_gauss_newton", "gauss_newton")


class SmallCurveFit(_Race):
    """curve_fit, 3 parameters, 50 points"""

    ratios = (("levenberg_marquardt", "lm"), ("levenberg_marquardt", "trf"))
    params = (*OURS, "lm", "trf")

    @staticmethod
    def model(t, a, b, c):
        return a * np.exp(-b * t) + c

    def build(self):
        t = np.linspace(0, 4, 50)
        return t, self.model(t, 2.5, 1.3, 0.5) + 0.05 * np.random.default_rng(0).normal(size=50)

    def solve(self, solver):
        fit = sx.curve_fit if solver in OURS else scipy.optimize.curve_fit
        x, _, info, *_ = fit(self.model, *self.problem, (1, 1, 1), method=solver, full_output=True)
        return OptimizeResult(x=x, nfev=info["nfev"])

    def accurate(self, result):
        tight = {"ftol": 1e-15, "xtol": 1e-15}
        best = scipy.optimize.curve_fit(self.model, *self.problem, result.x, **tight)[0]
        return np.allclose(result.x, best, rtol=1e-6, atol=0)


class TallFit(_Race):
    """Ten damped waves, m = 1e5, n = 20, exact Jacobian"""

    ratios = (("levenberg_marquardt", "lm"), ("levenberg_marquardt", "trf"))
    params = ("levenberg_marquardt", "modified_gauss_newton", "lm", "trf")

    def build(self):
        rng, t = np.random.default_rng(0), np.linspace(0, 1, 100_000)
        waves = np.cos(np.outer(t, 7 * np.arange(1, 11)))
        truth = rng.uniform(1, 3, 20)

        def terms(p):
            return waves * np.exp(-np.outer(t, p[10:]))

        def jacobian(p):
            columns = terms(p)
            return np.hstack([columns, -t[:, None] * columns * p[:10]])

        y = terms(truth) @ truth[:10] + 0.1 * rng.standard_normal(t.size)
        return (lambda p: terms(p) @ p[:10] - y), np.ones(20), jacobian

    def solve(self, solver):
        return sx.least_squares(*self.problem, method=solver)

    def accurate(self, result):
        step = np.linalg.lstsq(result.jac, result.fun, rcond=None)[0]
        return np.abs(step / result.x).max() <= 1e-6


class NistTime(_Race):
    """NIST's 54 cases, exact Jacobians"""

    ratios = (("levenberg_marquardt", "lm"), ("levenberg_marquardt", "trf"))
    params = ("levenberg_marquardt", "modified_gauss_newton", "lm", "trf")
    build = staticmethod(nist_data.load)

    def solve(self, solver):
        # These settings bring SciPy's solvers to the six digits that ours reach by default.
        tight = {"ftol": 1e-14, "xtol": 1e-8, "gtol": 1e-15, "max_nfev": 10_000}
        options = {} if solver in OURS else tight
        total = OptimizeResult(nfev=0, njev=0, digits=[])
        with np.errstate(all="ignore"):
            for data in self.problem:
                for start in data.starts:
                    fit = sx.least_squares(
                        data.residuals, start, data.jacobian, method=solver, **options
                    )
                    total.nfev += fit.nfev
                    total.njev += fit.njev
                    total.digits.append(nist_data.digits(fit.x, data.certified))
        return total

    def accurate(self, result):
        return sum(digits >= 6 for digits in result.digits) >= 50


class NistAccuracy:
    """Both starts of the 27 problems, with default options and no Jacobian."""

    params, param_names = (*OURS, "trf", "lm"), ("solver",)
    timeout = 300

    def setup(self, solver):
        self.solver, self.sets = solver, nist_data.load()
        self.runs = [self.run(data, start) for data in self.sets for start in data.starts]
        self.calls = sum(data.calls for data in self.sets)

    def run(self, data, start):
        with np.errstate(all="ignore"):
            try:
                fit = sx.least_squares(data.residuals, start, method=self.solver)
            except ValueError:  # not finite at the start
                return 0.0, False
        return nist_data.digits(fit.x, data.certified), fit.success

    def track_four_digits(self, solver):
        return sum(int(digits >= 4) for digits, _ in self.runs)

    def track_six_digits(self, solver):
        return sum(int(digits >= 6) for digits, _ in self.runs)

    def track_false_successes(self, solver):
        return sum(int(success and digits < 4) for digits, success in self.runs)

    def track_residual_calls(self, solver):
        return self.calls

    def track_percent_from_perturbed_starts(self, solver):
        rng = np.random.default_rng(0)
        reached = [
            self.run(data, start * 2 ** rng.uniform(-1, 1, start.size))[0] >= 4
            for data in self.sets
            for start in data.starts * 10
        ]
        return round(100 * float(np.mean(reached)))
