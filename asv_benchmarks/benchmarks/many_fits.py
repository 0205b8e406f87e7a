"""`curve_fit_many`, against a loop over SciPy and against optimistix."""

import tracemalloc
import warnings
from functools import partial
from time import perf_counter

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

import scipyx_methods as sx

from .race import _Race

X, START = np.linspace(-5, 5, 50), (2.0, 0.0, 1.0, 0.5)
COMPILE_SECONDS = {}


def gaussian(x, height, centre, width, base, exp=np.exp):
    return height * exp(-((x - centre) ** 2) / (2 * width * width)) + base


def peaks(count):
    rng = np.random.default_rng(1)
    y = rng.normal(0, 0.05, (count, X.size))
    for part in np.array_split(y, count // 10_000 + 1):
        part += gaussian(
            X, *rng.uniform([1, -1, 0.6, 0], [3, 1, 1.5, 1], (len(part), 4)).T[..., None]
        )
    return y


def compiled_by_jax(y):
    try:
        import jax
        import optimistix
    except ImportError:
        raise NotImplementedError("optimistix is not installed") from None
    jax.config.update("jax_enable_x64", True)
    solver = optimistix.LevenbergMarquardt(rtol=1e-5, atol=1e-5)

    def fit(curve):
        def residuals(p, _):
            return gaussian(X, *p, exp=jax.numpy.exp) - curve

        return optimistix.least_squares(
            residuals, solver, jax.numpy.array(START), throw=False
        ).value

    start = perf_counter()
    compiled = jax.jit(jax.vmap(fit)).lower(y).compile()
    COMPILE_SECONDS["optimistix"] = perf_counter() - start
    return compiled


class ManyFits(_Race):
    """100,000 peaks of 50 points"""

    params = ("curve_fit_many", "curve_fit_many, 2 workers", "loop over SciPy", "optimistix")
    count = 100_000
    track_values = track_gradients = track_hessians = None

    def setup(self, solver):
        self.y = peaks(self.count)
        if solver == "optimistix":
            self.compiled = compiled_by_jax(self.y)

    def solve(self, solver):
        if solver == "optimistix":
            return OptimizeResult(popt=np.asarray(self.compiled(self.y)))
        if solver == "loop over SciPy":
            fits = [scipy.optimize.curve_fit(gaussian, X, curve, START)[0] for curve in self.y]
            return OptimizeResult(popt=np.array(fits))
        return sx.curve_fit_many(gaussian, X, self.y, START, workers=2 if "2" in solver else None)

    def accurate(self, result):
        cost = ((gaussian(X, *result.popt.T[..., None]) - self.y) ** 2).sum() / 2
        return cost <= (1 + 1e-6) * sx.curve_fit_many(gaussian, X, self.y, START).cost.sum()


class Scaling:
    params = (100_000, 1_000_000)
    param_names = ("curves",)
    timeout = 600

    def setup(self, count):
        self.y = peaks(count)

    def time_solve(self, count):
        sx.curve_fit_many(gaussian, X, self.y, START)

    def track_working_memory(self, count):
        tracemalloc.start()
        result = sx.curve_fit_many(gaussian, X, self.y, START)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return round(
            (peak - sum(getattr(value, "nbytes", 0) for value in result.values())) / 1e6, 1
        )

    track_working_memory.unit = "MB"


def decay(t, size, lifetime, base=0.0):
    return size * np.exp(-t / lifetime) + base


class CountMap(_Race):
    """20,000 decays of 64 bins, of 15 counts on 0.3"""

    params, ratios = ("poisson", "normal"), (("poisson", "normal"),)
    track_values = track_gradients = track_hessians = None

    def setup(self, solver):
        self.t = np.linspace(0, 12, 64)
        self.y = np.random.default_rng(0).poisson(decay(self.t, 15, 2.5, 0.3), (20_000, 64))

    def solve(self, solver):
        return sx.curve_fit_many(decay, self.t, self.y, [10, 2, 1], likelihood=solver)

    def accurate(self, result):
        return result.success.all() and abs(np.median(result.popt[:, 1]) - 2.5) < 0.05


class HalfAir(CountMap):
    """2,000 echo trains of 12 points, half of them mere noise"""

    params = "curve_fit_many", "loop over SciPy"
    ratios = (params,)

    def setup(self, solver):
        self.t, noise = (
            np.arange(10.0, 130, 10),
            np.random.default_rng(0).normal(0, 15, (2, 2000, 12)),
        )
        noise[0, ::2] += decay(self.t, 1000, 60)
        self.y = np.hypot(*noise)

    def solve(self, solver):
        if solver == "curve_fit_many":
            return sx.curve_fit_many(decay, self.t, self.y, [1000, 80])
        with warnings.catch_warnings(action="ignore"):
            fit = partial(scipy.optimize.curve_fit, decay, self.t, p0=[1000, 80], maxfev=10_000)
            return OptimizeResult(popt=np.array([fit(y)[0] for y in self.y]))

    def accurate(self, result):
        return abs(np.median(result.popt[::2, 1]) - 60) < 0.5
