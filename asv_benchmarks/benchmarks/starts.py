"""`curve_fit` with no starting guess."""

import warnings
from time import perf_counter

import numpy as np
import scipy.optimize
from numpy import exp, pi
from scipy.special import voigt_profile

import scipyx_methods as sx

from . import nist_data

# Each model, and its parameters for a window from 0 to w, a height h and a share u near a half.
FAMILIES = [
    (
        lambda x, a, m, s, c: a * exp(-(((x - m) / s) ** 2)) + c,
        lambda w, h, u: (h, u * w, w / 15, h),
    ),
    (
        lambda x, a, m, s, g: a * voigt_profile(x - m, s, g),
        lambda w, h, u: (h * w, u * w, w / 25, w / 30),
    ),
    (lambda x, a, t, c: a * exp(-x / t) + c, lambda w, h, u: (h, u * w / 2, h / 3)),
    (lambda x, a, t, b: a * exp(-((x / t) ** b)), lambda w, h, u: (h, w / 5, 2 * u)),
    (
        lambda x, d, up, down: d * up / (up - down) * (exp(-down * x) - exp(-up * x)),
        lambda w, h, u: (h, 20 / w, 5 * u / w),
    ),
    (
        lambda x, top, first, rate: top / (1 + (top / first - 1) * exp(-rate * x)),
        lambda w, h, u: (h, h / 50, 20 * u / w),
    ),
    (lambda x, v, k, n: v * x**n / (k**n + x**n), lambda w, h, u: (h, u * w / 2, 4 * u)),
    (lambda x, a, b, c: a * np.log1p(b * x) + c, lambda w, h, u: (h, 60 * u / w, h)),
    (
        lambda x, a, period, shift, c: a * np.cos(2 * pi * (x - shift) / period) + c,
        lambda w, h, u: (h, u * w / 4, w / 40, 3 * h),
    ),
    (
        lambda x, a, t, f, p: a * exp(-((x / t) ** 2)) * np.sin(2 * pi * f * x + p),
        lambda w, h, u: (h, w / 2, 20 * u / w, 1),
    ),
    (
        lambda x, a, f, q: a / np.hypot(1 - (x / f) ** 2, x / f / q),
        lambda w, h, u: (h, u * w, 10),
    ),
    (
        lambda x, m, a, b, c: c + np.where(x < m, a, b) * (x - m),
        lambda w, h, u: (u * w, h / w, -2 * h / w, h),
    ),
]


def cases():
    """A model, x, y and the true parameters."""
    rng = np.random.default_rng(0)
    for model, parameters in FAMILIES * 10:
        width, height = 10 ** rng.uniform([-4, -2], [5, 4])
        truth = parameters(width, height, rng.uniform(0.25, 0.75))
        x = np.linspace(width / 200, width, rng.integers(60, 200))
        y = model(x, *truth)
        yield model, x, y + rng.normal(0, np.ptp(y) * rng.uniform(0.003, 0.03), x.size), truth


def attempt(fit, model, x, y, truth):
    """Whether the fit with no start is right, its seconds and its calls."""
    calls = []

    def counted(x, *p):
        calls.append(None)
        return model(x, *p)

    def squares(p):
        return ((model(x, *p) - y) ** 2).sum()

    with warnings.catch_warnings(action="ignore"):
        least = squares(scipy.optimize.curve_fit(model, x, y, truth)[0])
        p0 = [None if fit is sx.curve_fit else 1.0] * len(truth)
        start = perf_counter()
        try:
            found = fit(counted, x, y, p0)[0]
        except RuntimeError:
            found = np.full(len(truth), np.nan)
        seconds = perf_counter() - start
        return squares(found) <= 1.001 * least + 1e-20, seconds, len(calls)


class NoStart:
    params = ("scipyx_methods", "SciPy")
    param_names = ("solver",)
    cases = staticmethod(cases)

    def setup(self, solver):
        fit = scipy.optimize.curve_fit if solver == "SciPy" else sx.curve_fit
        self.outcomes = np.array([attempt(fit, *case) for case in self.cases()])

    def track_right(self, solver):
        return int(self.outcomes[:, 0].sum())

    def track_milliseconds(self, solver):
        return 1e3 * np.median(self.outcomes[:, 1])

    def track_calls(self, solver):
        return int(np.median(self.outcomes[:, 2]))


class NistNoStart(NoStart):
    @staticmethod
    def cases():
        for d in nist_data.load():
            yield (lambda x, *b, d=d: d.model(x, np.array(b))), d.x, d.y, d.certified
