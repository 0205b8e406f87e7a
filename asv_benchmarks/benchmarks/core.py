"""The core set, which `make bench-compare` and `make bench-history` run.

It has each method and front end once, the tiny problems, and one large case of each kind. No peer
is measured. It runs on every release, and skips the cases that a release lacks.
"""

from contextlib import ExitStack
from functools import partial, wraps
from importlib.metadata import version
from time import process_time
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.optimize

import scipyx_methods as sx
from scipyx_methods import problems

from . import (
    constrained,
    dense_newton,
    first_order,
    fitting,
    large,
    many_fits,
    named_fits,
    systems,
    tiny,
)

RELEASE = tuple(map(int, version("scipyx_methods").split(".")[:2]))
SOLVERS = [name for name in sx.__all__ if name.islower() and name not in ("problems", "optimize")]


def tally(solve):
    """The answer, the calls of the function and its derivatives, and the iterations.

    The calls are counted from outside, so that work which a result does not admit to shows too.
    """
    counts = SimpleNamespace(calls=0, iterations=np.nan)

    def counted(argument):
        if not callable(argument):
            return argument

        @wraps(argument)
        def call(*args, **kwargs):
            counts.calls += 1
            return argument(*args, **kwargs)

        return call

    def watched(solver):
        def run(*args, **kwargs):
            kwargs |= {key: counted(kwargs[key]) for key in {"jac", "hess", "hessp"} & set(kwargs)}
            result = solver(*map(counted, args), **kwargs)
            counts.iterations = float(np.sum(getattr(result, "nit", np.nan)))
            return result

        return run

    with ExitStack() as patches:
        if RELEASE >= (0, 4):
            own = watched(sx.optimize.minimize)
            patches.enter_context(mock.patch.object(sx.optimize, "minimize", own))
        solvers = {name: watched(getattr(sx, name)) for name in SOLVERS}
        patches.enter_context(mock.patch.multiple(sx, **solvers))
        counts.answer = solve()
    return counts


class _Core:
    """`cases` maps a name to its first release and a function that returns (solve, is_right)."""

    param_names = ("case",)
    timeout = 300

    def setup(self, case):
        since, build = self.cases[case]
        if since > RELEASE:
            raise NotImplementedError(f"{case} came with a later release")
        self.solve, self.is_right = build()

    def time_solve(self, case):
        self.solve()

    def track_calls(self, case):
        counts = tally(self.solve)
        if not self.is_right(counts.answer):
            raise RuntimeError(f"The answer to {case} is wrong")
        return counts.calls

    def track_iterations(self, case):
        """NaN, which asv shows as n/a, where the result has no such count."""
        return tally(self.solve).iterations

    track_calls.unit, track_iterations.unit = "calls", "iterations"
    # Time on the processor leaves out the waits that other programs cause.
    timer, rounds, repeat, sample_time, warmup_time = process_time, 2, 5, 0.03, 0.05


def raced(kind, solver):
    race = kind()
    race.setup(solver)
    return partial(race.solve, solver), race.accurate


def minimised(method, *derivatives):
    p = problems.logistic_regression(8, 100)
    given = {name: getattr(p, name) for name in derivatives}
    return (
        lambda: scipy.optimize.minimize(p.fun, p.x0, method=getattr(sx, method), **given),
        lambda result: np.abs(p.jac(result.x)).max() <= 1e-4,
    )


def fitted(call, rtol=1e-4):
    """`call` gets the model, x and y, and returns the parameters."""
    model, (x, y) = named_fits.decay, named_fits.SmallNamedFit().build()
    best = scipy.optimize.curve_fit(model, x, y, named_fits.TRUTH)[0]
    return partial(call, model, x, y), partial(np.allclose, best, rtol=rtol)


def by_method(method, model, x, y):
    return getattr(sx, method)(lambda p: model(x, *p) - y, [1.0, 1.0, 0.0]).x


def with_no_start():
    """A fit from ones ends far from these waves, so the search has to run."""
    model, x = (lambda x, a, f, c: a * np.sin(f * x) + c), np.linspace(0, 300, 120)
    y = model(x, 40, 0.21, 5) + np.random.default_rng(0).normal(0, 1, x.size)
    return lambda: sx.curve_fit(model, x, y)[0], lambda p: np.std(model(x, *p) - y) < 1.1


def with_interval():
    """This fit is nearly linear, so the interval is about two standard errors to each side."""
    x, y = named_fits.SmallNamedFit().build()
    popt, pcov = scipy.optimize.curve_fit(named_fits.decay, x, y, named_fits.TRUTH)
    return (
        lambda: sx.fit(named_fits.decay, x, y, named_fits.START).interval("lifetime"),
        lambda limits: np.allclose((limits - popt[1]) / pcov[1, 1] ** 0.5, [-2, 2], atol=0.2),
    )


def robustly(model, x, y):
    found = sx.fit(model, x, y, [1.0, 1.0, 0.0], loss="huber", f_scale="auto")
    return list(found.params.values())


def through_the_module():
    p = problems.logistic_regression(8, 100)
    return (
        lambda: sx.optimize.minimize(p.fun, p.x0, method="L-BFGS-B"),
        lambda result: np.abs(p.jac(result.x)).max() <= 1e-3,
    )


def of_a_sample():
    y = np.random.default_rng(0).normal(3, 2, 200)

    def nll(mean, width):
        return ((y - mean) / width) ** 2 / 2 + np.log(width)

    return (
        lambda: sx.mle(nll, {"mean": 0, "width": 1}, bounds={"width": (1e-9, None)}),
        lambda found: np.isclose(found.stderr["mean"], y.std() / y.size**0.5, rtol=1e-3),
    )


def of_two_wells():
    return (
        lambda: sx.multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, bounds=[(-3, 3)] * 2),
        lambda found: len(found.minima) == 2,
    )


_WITH_HESSIANS = (*dense_newton.NEWTON_TYPE, "accelerated_cubic_newton")
_WITH_GRADIENTS = (*first_order.SmallGradient.params[:5], "projected_gradient")


class Methods(_Core):
    """The front ends that are not here are among the tiny problems and the large ones."""

    cases = (
        {m: ((0, 1), partial(minimised, m, "jac", "hess")) for m in _WITH_HESSIANS}
        | {m: ((0, 1), partial(minimised, m, "jac")) for m in _WITH_GRADIENTS}
        | {m: ((0, 1), partial(fitted, partial(by_method, m))) for m in fitting.OURS}
        | {
            "cubic_newton, no derivatives": ((0, 1), partial(minimised, "cubic_newton")),
            "curve_fit, no start": ((0, 2), with_no_start),
            "fit": ((0, 3), partial(raced, named_fits.SmallNamedFit, "fit")),
            "fit, an interval": ((0, 3), with_interval),
            "fit, an automatic scale": ((0, 4), partial(fitted, robustly, 0.1)),
            "derivative_free": ((0, 4), partial(minimised, "derivative_free")),
            "optimize": ((0, 4), through_the_module),
            "mle": ((0, 4), of_a_sample),
            "multistart": ((0, 4), of_two_wells),
        }
    )
    params = tuple(cases)


def tiny_case(name):
    call = tiny.CALLS[name]
    since = (0, 1) if name.startswith(("root", "least_squares", "curve_fit")) else (0, 2)
    return since, lambda: (partial(call, sx), lambda x: tiny.agree(x, call(scipy.optimize)))


_TINY = {name: tiny_case(name) for name in tiny.CALLS}


class Tiny(_Core):
    params, cases = tuple(_TINY), _TINY


class _FewerFits(many_fits.ManyFits):
    count = 20_000


_LARGE = {
    "long run": ((0, 1), partial(raced, dense_newton.Oscillator8, "cubic_newton")),
    "dense Hessian": ((0, 1), partial(raced, dense_newton.DenseLogistic, "cubic_newton")),
    "diagonal Hessian": ((0, 1), partial(raced, large.Quartic, "newton")),
    "sparse Hessian": ((0, 1), partial(raced, large.Grid, "cubic_newton")),
    "Hessian products": ((0, 1), partial(raced, large.SparseLogistic, "trust_region")),
    "bounds": ((0, 1), partial(raced, large.Obstacle, "cubic_newton")),
    "gradient alone": ((0, 1), partial(raced, first_order.LargeGradient, "lbfgs")),
    "dense Jacobian": ((0, 1), partial(raced, fitting.TallFit, "levenberg_marquardt")),
    "sparse Jacobian": ((0, 1), partial(raced, large.SparseSystem, "levenberg_marquardt")),
    "bundle adjustment": ((0, 2), partial(raced, systems.Bundle, "least_squares")),
    "system with no pattern": ((0, 2), partial(raced, systems.Bratu, "root")),
    "dense constraints": ((0, 2), partial(raced, constrained.Portfolio, "bfgs")),
    "sparse constraints": ((0, 2), partial(raced, constrained.Control, "cubic_newton")),
    "many fits": ((0, 2), partial(raced, _FewerFits, "curve_fit_many")),
    "a map of counts": ((0, 4), partial(raced, many_fits.CountMap, "poisson")),
    "a map of half air": ((0, 4), partial(raced, many_fits.HalfAir, "curve_fit_many")),
    "errors in x": ((0, 3), partial(raced, named_fits.LongOrthogonal, "fit")),
    "shared parameters": ((0, 3), partial(raced, named_fits.ThousandShared, "fit")),
}


class Large(_Core):
    params, cases = tuple(_LARGE), _LARGE
    number, repeat, warmup_time = 1, 2, 0

    def peakmem_solve(self, case):
        self.solve()
