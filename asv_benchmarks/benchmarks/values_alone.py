"""Solvers that use values alone, on smooth, noisy and rounded functions of up to 10 variables.

After Moré and Wild, "Benchmarking derivative-free optimization algorithms" (2009). As there, each
problem is also started ten times as far out, and is solved once a call has come within a share of
the fall to the least value that any solver has found. That is judged by the true f.
"""

import warnings
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import scipyx_methods as sx
from scipyx_methods import problems

NOISE, TOLERANCE = 1e-3, 1e-5
BUDGET = 300  # simplex gradients, of n + 1 calls each
KINDS = {
    "smooth": lambda f, rng: f,
    "noisy": lambda f, rng: f * (1 + NOISE * rng.standard_normal()),
    "rounded": lambda f, rng: float(f"{f:.3e}"),
}
SOLVERS = ("derivative_free", "Nelder-Mead", "COBYQA", "Py-BOBYQA")


class Run(NamedTuple):
    values: np.ndarray  # the true f at each call
    answer: float  # the true f at the answer
    claimed: bool
    seconds: float


@cache
def cases():
    chosen = [*problems.more_garbow_hillstrom(), problems.chebyshev_oscillator(3)]
    for kind in problems.rosenbrock, problems.quartic, problems.logistic_regression:
        chosen += [kind(n) for n in (2, 5, 8)]
    return [(p, x0) for p in chosen for x0 in (p.x0, np.where(p.x0, 10 * p.x0, 1.0))]


def solver_of(name, kind):
    """It takes the function, the start and the budget, and gives x and whether it succeeded."""
    if name == "Py-BOBYQA":
        try:
            import pybobyqa
        except ImportError:
            raise NotImplementedError(name) from None

        def solve(fun, x0, calls):
            result = pybobyqa.solve(fun, x0, maxfun=calls, objfun_has_noise=kind == "noisy")
            return result.x, result.flag == result.EXIT_SUCCESS

        return solve

    def solve(fun, x0, calls):
        limit = {"maxfun" if hasattr(sx, name) else "maxfev": calls}
        result = minimize(fun, x0, method=getattr(sx, name, name), options=limit)
        return result.x, result.success

    return solve


def attempt(solve, spoil, problem, x0, seed):
    rng, values = np.random.default_rng(seed), []

    def fun(x):
        values.append(problem.fun(x))
        return spoil(values[-1], rng)

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        start = perf_counter()
        try:
            x, claimed = solve(fun, x0.copy(), BUDGET * (x0.size + 1))
        except np.linalg.LinAlgError:
            x, claimed = x0, False
        seconds = perf_counter() - start
    return Run(np.array(values), problem.fun(x), bool(claimed), seconds)


@cache
def runs(name, kind):
    run = partial(attempt, solver_of(name, kind), KINDS[kind])
    return [run(problem, x0, seed) for seed, (problem, x0) in enumerate(cases())]


@cache
def goals():
    """The least values are those of the smooth functions, by any solver that is always there."""
    found = zip(*(runs(name, "smooth") for name in SOLVERS[:3]), strict=True)
    least = np.array([min(np.nanmin(run.values) for run in rivals) for rivals in found])
    first = np.array([problem.fun(x0) for problem, x0 in cases()])
    return least + TOLERANCE * (first - least), np.abs(least)


def limits(kind):
    goal, size = goals()
    return goal + 3 * NOISE * size * (kind != "smooth")


def costs(name, kind):
    """The simplex gradients that each problem took. The data profile is their distribution."""
    pairs = zip(runs(name, kind), limits(kind), strict=True)
    calls = [1 + min(np.flatnonzero(run.values <= limit), default=np.inf) for run, limit in pairs]
    return np.array(calls) / [x0.size + 1 for _, x0 in cases()]


def verdicts(name, kind):
    """Whether each answer is right, and whether it was said to be."""
    answers, claims = np.array([(run.answer, run.claimed) for run in runs(name, kind)]).T
    return answers <= limits(kind), claims > 0


def mean(values):
    return float(np.exp(np.log(values).mean()))


class ValuesAlone:
    params = (SOLVERS, tuple(KINDS))
    param_names = ("solver", "values")
    timeout = 1800

    def setup(self, solver, kind):
        solver_of(solver, kind)

    def track_solved_within_25_gradients(self, solver, kind):
        return int((costs(solver, kind) <= 25).sum())

    def track_solved_within_100_gradients(self, solver, kind):
        return int((costs(solver, kind) <= 100).sum())

    def track_passes(self, solver, kind):
        right, claimed = verdicts(solver, kind)
        return int((right & claimed).sum())

    def track_false_successes(self, solver, kind):
        right, claimed = verdicts(solver, kind)
        return int((~right & claimed).sum())

    def track_calls(self, solver, kind):
        return mean([run.values.size for run in runs(solver, kind)])

    def track_milliseconds(self, solver, kind):
        return 1e3 * mean([run.seconds for run in runs(solver, kind)])
