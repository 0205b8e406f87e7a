"""`fit`: its speed beside lmfit and ODRPACK, and the coverage of its intervals and bands."""

import warnings
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import ndtri

import scipyx_methods as sx

from .race import _Race


def decay(x, size, lifetime, base):
    return size * np.exp(-x / lifetime) + base


START, TRUTH = {"size": 1.0, "lifetime": 1.0, "base": 0.0}, (2.5, 0.8, 0.5)


class _FitRace(_Race):
    """The answer is the lifetime and its error. Each must be ours, to a tenth of that error."""

    track_gradients = track_hessians = None

    def setup(self, solver):
        if solver in ("lmfit", "odrpack"):
            try:
                self.peer = getattr(self, "peer", {}) | {solver: import_module(solver)}
            except ImportError:
                raise NotImplementedError(f"{solver} is not installed") from None
        self.problem = self.build()

    def by_fit(self, *arguments, **options):
        found = sx.fit(decay, *arguments, **options)
        return OptimizeResult(
            x=found.params["lifetime"], error=found.stderr["lifetime"], nfev=found.nfev
        )

    def accurate(self, result):
        own = self.solve("fit")
        return abs(result.x - own.x) <= own.error / 10 and abs(result.error / own.error - 1) < 0.05


class SmallNamedFit(_FitRace):
    """3 parameters and 50 points, with errors"""

    params, ratios = ("fit", "lmfit"), (("fit", "lmfit"),)

    def build(self):
        x = np.linspace(0, 4, 50)
        return x, decay(x, *TRUTH) + np.random.default_rng(0).normal(0, 0.05, 50)

    def setup(self, solver):
        super().setup(solver)
        if solver == "lmfit":
            self.model = self.peer["lmfit"].Model(decay)
            self.start = self.model.make_params(**START)

    def solve(self, solver):
        x, y = self.problem
        if solver == "fit":
            return self.by_fit(x, y, START)
        if solver == "curve_fit":
            popt, pcov = sx.curve_fit(decay, x, y, [1.0, 1.0, 0.0])
            return OptimizeResult(x=popt[1], error=pcov[1, 1] ** 0.5, nfev=np.nan)
        found = self.model.fit(y, self.start, x=x)
        lifetime = found.params["lifetime"]
        return OptimizeResult(x=lifetime.value, error=lifetime.stderr, nfev=found.nfev)


# A race of its own, since after a turn of lmfit the first would warm the cache for the second.
class SmallNamedOverhead(SmallNamedFit):
    """The same, beside our `curve_fit`"""

    params, ratios = ("fit", "curve_fit"), (("fit", "curve_fit"),)


class Orthogonal(_FitRace):
    """Errors in x, 10,000 points"""

    params, ratios, points = ("fit", "odrpack"), (("fit", "odrpack"),), 10_000

    def build(self):
        x, noise = np.linspace(0, 4, self.points), np.random.default_rng(0).normal
        return x + noise(0, 0.03, x.size), decay(x, *TRUTH) + noise(0, 0.05, x.size)

    def solve(self, solver):
        if solver == "fit":
            return self.by_fit(*self.problem, START, sigma=0.05, x_sigma=0.03)
        found = self.peer["odrpack"].odr_fit(
            lambda x, p: decay(x, *p),
            *self.problem,
            np.array(list(START.values())),
            weight_x=0.03**-2,
            weight_y=0.05**-2,
        )
        return OptimizeResult(x=found.beta[1], error=found.sd_beta[1], nfev=found.nfev)


class LongOrthogonal(Orthogonal):
    """The same with 100,000"""

    points = 100_000


class Shared(_FitRace):
    """A lifetime that 30 sets of 50 points share"""

    params, ratios, sets = ("fit", "fit with no start", "lmfit"), (("fit", "lmfit"),), 30

    def build(self):
        x, rng = np.linspace(0, 4, 50), np.random.default_rng(0)
        size, base = rng.uniform([1, 0], [5, 1], (self.sets, 2)).T[..., None]
        return x, decay(x, size, 0.8, base) + rng.normal(0, 0.05, (self.sets, 50))

    def solve(self, solver):
        x, ys = self.problem
        if solver != "lmfit":
            return self.by_fit(x, ys, START if solver == "fit" else None, shared=["lifetime"])
        own = [(f"size{k}", f"base{k}") for k in range(self.sets)]
        start = {name: value for pair in own for name, value in zip(pair, (1.0, 0.0), strict=True)}

        def residuals(parameters):
            p = parameters.valuesdict()
            return np.ravel([decay(x, p[a], p["lifetime"], p[c]) for a, c in own] - ys)

        lmfit = self.peer["lmfit"]
        found = lmfit.minimize(residuals, lmfit.create_params(lifetime=1.0, **start))
        lifetime = found.params["lifetime"]
        return OptimizeResult(x=lifetime.value, error=lifetime.stderr, nfev=found.nfev)


class MoreShared(Shared):
    """The same with 300"""

    sets = 300


class ThousandShared(Shared):
    """With 1,000"""

    params, ratios, sets = Shared.params[:2], (), 1000


class MostShared(ThousandShared):
    """With 10,000"""

    sets = 10_000


RACES = (
    *(SmallNamedFit, SmallNamedOverhead, Orthogonal, LongOrthogonal),
    *(Shared, MoreShared, ThousandShared, MostShared),
)


def peak(x, height, centre, width, base):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2) + base


# The model, x, the truth, and the noise, or None for counts.
SIMULATED = {
    "A line, 8 points": (lambda x, a, b: a + b * x, np.arange(8.0), (1.0, 0.5), 0.4),
    "A decay, 20 points": (decay, np.linspace(0, 4, 20), TRUTH, 0.15),
    "A peak of 8 counts on 1, 50 bins": (peak, np.arange(50.0), (8.0, 24.0, 4.0, 1.0), None),
}


def coverage(name, draws=2000):
    """In percent: of each parameter's interval, and of both bands at three points."""
    (model, x, truth, noise), rng = SIMULATED[name], np.random.default_rng(0)
    at, hits = x[[1, x.size // 2, 3 * x.size // 5]], []

    def observe(mean):
        return rng.poisson(mean) if noise is None else rng.normal(mean, noise)

    for _ in range(draws):
        with warnings.catch_warnings(action="ignore"):
            found = sx.fit(
                model, x, observe(model(x, *truth)), likelihood="normal" if noise else "poisson"
            )
            limits = np.array([found.interval(each) for each in found.names]).T
        low, high = np.hstack([limits, found.band(at), found.band(at, kind="prediction")])
        true = np.r_[truth, model(at, *truth), observe(model(at, *truth))]
        hits.append((low <= true) & (true <= high))
    return np.split(100 * np.mean(hits, axis=0), [len(truth), len(truth) + at.size])


class Coverage:
    params = tuple(SIMULATED)
    param_names = ("problem",)
    timeout = 1200

    def setup_cache(self):
        return {name: coverage(name) for name in SIMULATED}

    def track_intervals(self, found, name):
        return found[name][0].mean()

    def track_confidence_band(self, found, name):
        return found[name][1].mean()

    def track_prediction_band(self, found, name):
        return found[name][2].mean()

    track_intervals.unit = track_confidence_band.unit = track_prediction_band.unit = "percent"


# The model, x, the truth, and the errors of x and y.
JITTERED = (
    (lambda x, a, b: a + b * x, np.linspace(0, 8, 12), (5.0, -0.5), 0.3, 0.2),
    (lambda x, a, k: a * np.exp(k * x), np.linspace(0, 8, 15), (2.0, 0.6), 0.1, 0.5),
    (decay, np.linspace(0, 4, 25), TRUTH, 0.05, 0.05),
    (peak, np.linspace(0, 10, 40), (10.0, 5.0, 1.0, 1.0), 0.15, 0.1),
    (
        lambda x, a, c, w: a / (1 + np.exp((c - x) / w)),
        np.linspace(0, 9, 20),
        (4, 4, 0.7),
        0.2,
        0.1,
    ),
)


@cache
def rough_orthogonal_fits(solver, count=200):
    """For each, whether it has reached the least sum of squared distances, and its calls."""
    rng, found = np.random.default_rng(0), []
    for k in range(count):
        model, x, truth, x_error, y_error = JITTERED[k % len(JITTERED)]
        x, y = rng.normal(x, x_error), rng.normal(model(x, *truth), y_error)
        start, calls, n = truth * rng.uniform(0.7, 1.4, len(truth)), [], len(truth)

        def counted(x, *p, model=model, calls=calls):
            calls.append(p)
            return model(x, *p)

        def residuals(z, model=model, x=x, y=y, n=n, errors=(x_error, y_error)):
            return np.r_[(model(x + errors[0] * z[n:], *z[:n]) - y) / errors[1], z[n:]]

        with warnings.catch_warnings(action="ignore"):
            if solver == "fit":
                chisq = sx.fit(counted, x, y, list(start), sigma=y_error, x_sigma=x_error).chisq
            else:
                weights = {"weight_x": x_error**-2, "weight_y": y_error**-2}
                run = partial(import_module("odrpack").odr_fit, **weights)
                chisq = run(lambda x, p, f=counted: f(x, *p), x, y, start).sum_square
        least = 2 * least_squares(residuals, np.r_[truth, 0 * x], method="lm").cost
        found.append((chisq <= 1.01 * least, len(calls)))
    return np.array(found).T


class RoughOrthogonal:
    params, param_names = ("fit", "odrpack"), ("solver",)

    def setup(self, solver):
        if solver == "odrpack" and not find_spec(solver):
            raise NotImplementedError("odrpack is not installed")

    def track_right(self, solver):
        return int(rough_orthogonal_fits(solver)[0].sum())

    def track_calls(self, solver):
        return float(rough_orthogonal_fits(solver)[1].mean())


UNTIDY = '10% outliers, `f_scale="auto"`', "Noise of 10% of the signal, sandwich", "A Poisson map"


@cache
def untidy_coverage(case, draws=2000):
    """In percent, for each parameter of a decay: by its interval, or in a map by 1.96 errors."""
    rng, x, truth = np.random.default_rng(0), np.linspace(0, 10, 60), (50.0, 2.0, 1.0)
    mean = np.tile(decay(x, *truth), (draws, 1))
    if case == UNTIDY[2]:
        fits = sx.curve_fit_many(decay, x, rng.poisson(mean), truth, likelihood="poisson")
        errors = ndtri(0.975) * np.sqrt(fits.pcov.diagonal(axis1=1, axis2=2))
        return 100 * (abs(fits.popt - truth) < errors).mean(axis=0)
    if case == UNTIDY[0]:
        ys = rng.normal(mean, np.where(rng.random(mean.shape) < 0.1, 10.0, 0.5))
        options = {"loss": "soft_l1", "f_scale": "auto"}
    else:
        ys, options = rng.normal(mean, mean / 10), {"cov_type": "sandwich"}
    hits = []
    for y in ys:
        found = sx.fit(decay, x, y, list(truth), **options)
        low, high = np.transpose([found.interval(name) for name in found.names])
        hits.append((low < truth) & (truth < high))
    return 100 * np.mean(hits, axis=0)


class UntidyCoverage:
    params, param_names, timeout = UNTIDY, ("case",), 600

    def track_percent(self, case):
        return float(untidy_coverage(case).mean())
