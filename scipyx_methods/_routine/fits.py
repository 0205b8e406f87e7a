"""The routine stage of a fit, and the short path to it from `least_squares` and `leastsq`."""

from contextlib import suppress
from functools import lru_cache
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._inputs.box import Box, read_sides
from .._inputs.past import WithPast
from .._kernels import kernels
from .._kernels.curves import (
    CALLS,
    CONVERGED,
    COST,
    ITERATIONS,
    JACOBIANS,
    OUTCOME,
    PARAMETERS,
    TRIALS,
)
from .._kernels.losses import LOSSES
from .._kernels.routine import Past
from .._results import FTOL, interruption
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import EPS, Array, Function
from .fit_report import Counts, fit_result

SETTLED = "Converged: a Gauss-Newton step would gain under 1e-14 of the cost, or only its rounding."
MOST_TRIALS = 2 * ROUTINE_SIZE.fit_patience + 2  # a limit above this cannot stop the kernel

NamedLoss = tuple[str, float]  # with the square of `f_scale`


@lru_cache(16)
def _unbounded(n: int) -> Array:
    return np.array([[-inf], [inf]]).repeat(n, axis=1)


def limits_of(box: Box | None, n: int) -> Array:
    """The lower and the upper bounds as two rows, which must not be changed."""
    return _unbounded(n) if box is None else np.array([box.lower, box.upper])


def suits_kernel(n: int, m: int) -> bool:
    return n <= ROUTINE_SIZE.parameters and n <= m and n * m <= ROUTINE_SIZE.fit_entries


def within_limits(options: dict[str, Any], n: int, calls: int) -> bool:
    """Whether no option is in the kernel's way. Limits that it could reach after these calls are."""
    if not options:
        return True
    needed = calls + ROUTINE_SIZE.fit_patience * (n + 2) + 2
    return all(
        name in ("maxfun", "max_nfev") and isinstance(limit, int | float) and limit > needed
        for name, limit in options.items()
    )


class RoutineFit:
    """One run of the kernel on residuals. `known` has the values that a general solver may want.

    With `final`, it ends with a Jacobian at the fit.
    """

    __slots__ = ("F", "J", "box", "given", "known", "loss", "row", "start", "x")

    def __init__(
        self, start: Array, m: int, box: Box | None, loss: NamedLoss | None, final: bool
    ) -> None:
        n = start.size
        self.start, self.box, self.loss, self.given = start, box, loss, False
        self.row, self.F = np.zeros(PARAMETERS + n + n * n), np.empty(m)
        self.x, self.J = self.row[PARAMETERS : PARAMETERS + n], np.empty((n, m)) if final else None
        self.known: dict[bytes, Any] = {}

    def run(
        self, fun: Function, first: Any, args: tuple[Any, ...], jac: Any, watch: Any = None
    ) -> bool:
        """Whether it has converged. `first` is what `fun` has returned at the start."""
        self.given, limits = jac is not None, limits_of(self.box, self.start.size)
        kernels.fit_residuals(
            fun, first, args, jac, self.start, limits, self.loss, ROUTINE_SIZE.fit_patience,
            self.row, self.F, self.J, self.known, watch,
        )  # fmt: skip
        return self.row[OUTCOME] == CONVERGED

    @property
    def counts(self) -> Counts:
        row = self.row[:PARAMETERS].tolist()
        return int(row[ITERATIONS]), int(row[TRIALS]), int(row[JACOBIANS]), int(row[CALLS])

    def derivatives(self) -> tuple[Array, Array, float]:
        """At the fit. With a loss, J is scaled so that ``J'J`` is SciPy's Hessian."""
        assert self.J is not None
        accuracy = 8 * EPS if self.given else 3 * sqrt(EPS)
        if self.loss is None:
            return self.J.T, self.J.dot(self.F), accuracy
        z = self.F * self.F / self.loss[1]
        with np.errstate(all="ignore"):
            _, first, second = LOSSES[self.loss[0]](z)
        scaled = self.J * np.sqrt(np.maximum(first + 2 * second * z, EPS))
        return scaled.T, self.J.dot(self.F * first), accuracy

    def result(self, error: BaseException | None = None) -> OptimizeResult:
        """At the fit, or at the best point if an error has ended the run."""
        point = self.x.copy(), self.F, float(self.row[COST])
        if error is None:
            ending = self.derivatives(), self.box, self.counts, FTOL, SETTLED
            return fit_result("levenberg_marquardt", *point, *ending)
        return fit_result(
            "levenberg_marquardt", *point, None, self.box, self.counts, -1, interruption(error)
        )

    def run_plainly(self, fun: Function, first: Any, args: tuple[Any, ...], jac: Any) -> bool:
        """The same outside a runner, so it attaches the best point to an exception itself."""
        try:
            return self.run(fun, first, args, jac)
        except BaseException as error:
            with suppress(AttributeError):  # not all take attributes
                error.partial_result = self.result(error)  # type: ignore[attr-defined]
            raise

    def pasts(self) -> tuple[Past, Past]:
        """Of `fun` and `jac`, after a run that has not converged."""
        _, _, jacobians, calls = self.counts
        slopes = self.known.pop(b"", {})
        return Past(calls, None, self.known, None), Past(jacobians, None, slopes, None)


PLAIN_FIT_OPTIONS = frozenset(["args", "loss", "f_scale", "max_nfev", "x_scale"])


def _is_plain(jac: Any, options: dict[str, Any]) -> bool:
    """Whether the kernel takes every option, and each is valid as it stands."""
    if not (jac is None or callable(jac) or (type(jac) is str and jac == "2-point")):
        return False
    if not options:
        return True
    if not (options.keys() <= PLAIN_FIT_OPTIONS and type(options.get("args", ())) is tuple):
        return False
    loss, f_scale = options.get("loss", "huber"), options.get("f_scale", 1.0)
    limit, x_scale = options.get("max_nfev", inf), options.get("x_scale", "jac")
    return (
        type(loss) is str
        and loss in LOSSES
        and isinstance(f_scale, int | float)
        and 0 < f_scale < inf
        and isinstance(limit, int | float)
        and limit > MOST_TRIALS
        and type(x_scale) is str
        and x_scale == "jac"
    )


def fit_routinely(
    general: Function, fun: Function, x0: Any, jac: Any, bounds: Any, options: dict[str, Any]
) -> OptimizeResult:
    """`general` takes the same arguments, and a run to go on from or None."""
    x = kernels.plain_vector(x0)
    if (
        x is None
        or x.size > ROUTINE_SIZE.parameters
        or not (callable(fun) and _is_plain(jac, options))
    ):
        return general(fun, x0, jac, bounds, options, None)
    box, args = read_sides(bounds, x.size), options.get("args", ())
    if box is not None and not box.holds(x):
        return general(fun, x0, jac, bounds, options, None)
    first = fun(x.copy(), *args)
    if (F := kernels.plain_vector(first)) is None or not suits_kernel(x.size, F.size):
        past = Past(1, x, {x.tobytes(): first}, None)
        return general(WithPast(fun, past), x, jac, bounds, options, None)
    loss = (options["loss"], options.get("f_scale", 1.0) ** 2) if "loss" in options else None
    fit = RoutineFit(x, F.size, box, loss, True)
    if fit.run_plainly(fun, F, args, jac if callable(jac) else None):
        return fit.result()
    values, slopes = fit.pasts()
    jac = WithPast(jac, slopes) if callable(jac) else jac
    return general(WithPast(fun, values), x, jac, bounds, options, fit)
