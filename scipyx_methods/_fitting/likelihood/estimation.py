"""The course of one call of `mle`: its search, and then its errors."""

from functools import partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ..._api.minimize import is_ours, minimize
from ..._api.multistart import multistart
from ..._inputs import checks
from ..._inputs.box import read_sides
from ..._inputs.calls import UserFunction
from ..._inputs.workers import read_workers
from ..._kernels.deadline import BudgetSpent
from ..._model.differences.measurement import Measurement, involved
from ..._model.differences.stencil import StepRule
from ..._model.problem.objective import Objective
from ..._results import Status, attach_partial
from ..._typing import Array
from ..estimates.names import name_of
from .arguments import Arguments
from .findings import Findings, no_maximum, on_groups, on_maxima, on_measurement
from .information import Information, sandwich
from .likelihood import Likelihood
from .scale import scale_at

HOPELESS = Status.NON_FINITE, Status.UNBOUNDED, Status.INFEASIBLE
# Share of its way from the start, within which a parameter that nothing moves is on its bound.
ALL_THE_WAY = 1e-6
MATRICES = 12  # of the size of the Hessian, that its measurement holds at one time


class Estimation:
    """`given` are the arguments of `minimize`. `objective` makes the calls that no solver does."""

    def __init__(
        self, likelihood: Likelihood, read: Arguments, given: dict[str, Any], workers: Any
    ) -> None:
        self.likelihood, self.read, self.given, self.workers = likelihood, read, given, workers
        n, self.started = read.theta.size, perf_counter()
        checks.fits_in_memory(MATRICES * n * n, f"The Hessian of {n} parameters", "Use minimize.")
        given["jac"], self.box = likelihood.slopes(), read_sides(tuple(read.limits), n)
        if callable(hess := given.get("hess")) and not isinstance(hess, type):
            given["hess"] = partial(likelihood.hessian, hess)
        if callable(hessp := given.get("hessp")):
            given["hessp"] = partial(likelihood.call, hessp)
        jac = given["jac"] if callable(given["jac"]) or given["jac"] is True else None
        self.objective = Objective(likelihood, read.theta, (), jac, self.box, StepRule())
        self.objective.fun.excursion.unwrapped = True
        self.terms = UserFunction(likelihood.terms, (), np.asarray)

    def run(self, starts: int, robust: bool, labels: Any) -> Findings:
        terms, counted = self.likelihood.begin(self.read.theta)
        if robust and terms.size == 1:
            raise ValueError(
                "cov_type='sandwich' and groups need the terms: let nll return an array with one "
                "for each observation, and not their sum."
            )
        groups = None if labels is None else _read_groups(labels, terms.shape)
        if starts == 1 and not np.isfinite(terms).all():
            where = f": see term {np.flatnonzero(~np.isfinite(terms))[0]}" * (terms.size > 1)
            raise ValueError(
                f"nll is not finite at start{where}. Are some data missing, or is the "
                "start outside the model's domain?"
            )
        pool = read_workers(self.workers)
        for function in filter(None, (self.objective.fun, self.objective.jac)):
            function.workers = pool
        try:
            found = self._search(starts)
            try:
                self._keep_limits(found.nfev if starts == 1 else None)
                with np.errstate(all="ignore"):
                    findings = self._findings(found, robust, groups)
            except BaseException as error:
                attach_partial(error, found)
                raise
        finally:
            if pool is not None:
                pool.close()
        if self.likelihood.changed:  # at a point where an error loses only that point
            raise ValueError(self.likelihood.changed)
        count = int(counted.sum()) * (terms.size > 1)
        name = name_of(self.likelihood.nll)
        title = "Maximum likelihood" + f" of {name}" * bool(name) + f", {count} terms" * bool(count)
        kind = ", clustered errors" if groups is not None else ", sandwich errors" * robust
        return findings._replace(terms=count, title=title + kind)

    def _search(self, starts: int) -> OptimizeResult:
        given, theta, f = self.given, self.read.theta, self.likelihood.first_total
        options, bounds = given["options"], self.box and Bounds(self.box.lower, self.box.upper)
        left_to_us = not any(given.get(name) for name in ("method", "jac", "hess", "constraints"))
        if left_to_us and not options.keys() - {"maxiter", "rng", "progress"} and abs(f) < inf:
            options = options | {"x_scale": scale_at(self.objective.fun, theta, f, self.box)}
        if starts > 1:
            rng = options.pop("rng", 0)
            search = partial(multistart, starts=starts, rng=rng, workers=self.workers)
            return search(self.likelihood, theta, bounds=bounds, **given | {"options": options})
        if self.workers is not None and is_ours(given.get("method")):
            options = options | {"workers": self.workers}
        return minimize(self.likelihood, theta, bounds=bounds, **given | {"options": options})

    def _keep_limits(self, spent: int | None) -> None:
        """The errors have what one search has left, or after many searches as much as each."""
        options = self.given["options"]
        began = perf_counter() if spent is None else self.started
        calls = options.get("maxfun") or options.get("maxfev") or inf
        self.objective.fun.limit = calls - (spent or 0)
        if (seconds := options.get("maxtime")) is not None:
            for function in filter(None, (self.objective.fun, self.objective.jac, self.terms)):
                function.late = lambda: perf_counter() > began + seconds

    def _findings(self, found: OptimizeResult, robust: bool, groups: Array | None) -> Findings:
        theta, limits, n = found.x, self.read.limits, found.x.size
        none, success, message = np.empty((0, n)), bool(found.success), str(found.message)
        measured, spread = Measurement(none, none, none, False, 0.0, 0.0), none
        unknown, rank, remarks = np.ones(n, bool), n, list(on_maxima(found.get("minima", [])))
        hopeless = is_ours(self.given.get("method")) and found.status in HOPELESS
        try:
            if abs(found.fun) < inf and not hopeless:
                information = Information(self.objective, found, self.given["constraints"])
                with self.objective.fun.excursion.far:
                    measured = information.measure()
                spread, rank = measured.frame, n - information.active - len(measured.level)
                if robust and spread.size:
                    self.terms.limit = self.objective.fun.limit - self.objective.fun.calls
                    spread = sandwich(self.terms, theta, measured.frame, limits, groups)
                    remarks += on_groups(groups)
                unknown = np.count_nonzero(measured.improper, axis=0) > 0
                remarks += ["The errors allow only moves along the active constraints."] * bool(
                    information.active
                )
        except BudgetSpent as spent:
            remarks.append(f"The limit {spent.args[0]} has left no room to measure the errors.")
        if fault := no_maximum(measured):
            success, message = False, f"{fault} {message}" if not success else fault
            unknown |= bool(measured.improper.size)
        names = self.read.layout.names()
        remarks += on_measurement(measured, [names[j] for j in np.flatnonzero(unknown)])
        if not success:
            remarks.insert(0, f"The search has failed, so this may be no maximum. {message}")
        gaps, errors = np.abs(theta - limits), np.linalg.norm(measured.frame, axis=0)
        cramped = gaps <= ALL_THE_WAY * np.abs(self.read.theta - limits)
        sides = (gaps == 0) | (cramped & (gaps < inf) & involved(measured.level.T, errors))
        calls = found.nfev + self.objective.fun.calls + self.terms.calls
        return Findings(
            theta, limits, float(found.fun), measured.frame, spread, measured.level, sides,
            unknown, rank, 0, success, message, calls, "", remarks,
        )  # fmt: skip


def _read_groups(labels: Any, shape: tuple[int, ...]) -> Array:
    """The number of each term's group. Terms with several axes may have a label for each row."""
    array = np.asarray(labels)
    if array.shape == shape[:1]:
        array = array.repeat(int(np.prod(shape[1:])))
    if array.size != np.prod(shape):
        raise ValueError(
            f"groups has {np.size(labels)} labels, but nll returns {np.prod(shape)} terms."
        )
    numbers: dict[Any, int] = {}
    groups = np.array([numbers.setdefault(label, len(numbers)) for label in array.ravel().tolist()])
    if np.ma.is_masked(labels) or any(
        label is None or (label == label) is not True for label in numbers
    ):
        raise ValueError("groups has missing labels.")
    if len(numbers) < 2:
        raise ValueError("groups must hold at least two different labels.")
    return groups
