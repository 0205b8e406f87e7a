"""The short paths to the routine fit: from `least_squares`, and from a plain curve."""

from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from ... import _kernels
from ..._inputs.arrays import as_start
from ..._inputs.past import Past, WithPast, with_past
from ..._kernels import kernels
from ..._outcome import FitReached, Outcome
from ..._typing import Array, Function
from ..gate import SHORT
from .gate import FitGate, takes_residuals
from .report import raise_with_best, result_of
from .run import engine, fit_curve, fit_residuals

# The plan. It is given fun, x0, jac, the bounds and the options. Then come whether the gate admits
# a routine stage, and the outcome of that stage if it has been run.
FitPlan = Callable[
    [Function, Any, Any, Any, dict[str, Any], bool, Outcome[FitReached] | None], OptimizeResult
]


def fit_routinely(
    gate: FitGate,
    plan: FitPlan,
    fun: Function,
    x0: Any,
    jac: Any,
    bounds: Any,
    options: dict[str, Any],
    first: Any = None,
) -> OptimizeResult:
    """`first` is what `fun` has returned at x0, if it has been called there already."""
    x = as_start(x0)
    way = gate.way(options, jac, x.size)
    limits = kernels.plain_limits(bounds, x) if way is SHORT and callable(fun) else None
    if limits is None:
        past = None if first is None else Past(1, {x.tobytes(): first}, x)
        return plan(with_past(fun, past), x, jac, bounds, options, bool(way), None)
    args, given = options.get("args") or (), callable(jac)
    first = fun(x.copy(), *args) if first is None else first
    if (F := kernels.plain_vector(first)) is None or not takes_residuals(x.size, F.size):
        past = Past(1, {x.tobytes(): first}, x)
        return plan(WithPast(fun, past), x, jac, bounds, options, True, None)
    outcome = fit_residuals(fun, F, args, jac if given else None, x, limits, options, True)
    if outcome.passed:
        return result_of(outcome, limits, given)
    if outcome.error is not None:
        raise_with_best(outcome, limits)
    fun, jac = map(with_past, (fun, jac), outcome.pasts)
    return plan(fun, x, jac, bounds, options, True, outcome)


class PlainCurve(NamedTuple):
    """The arguments of `curve_fit`, where they are vectors of finite numbers."""

    x: Array
    y: Array
    weights: Array
    start: Array
    limits: Array
    freedom: int  # the points, less the parameters that can move

    def fit(self, model: Function) -> Outcome[FitReached]:
        outcome = fit_curve(model, (self.x,), self.y, self.weights, self.start, self.limits)
        if outcome.error is not None:
            best = outcome.best._replace(F=(outcome.best.F - self.y) * self.weights)
            raise_with_best(outcome._replace(best=best), self.limits)
        return outcome


def read_plain_curve(
    gate: FitGate, options: dict[str, Any], xdata: Any, ydata: Any, p0: Any, sigma: Any, bounds: Any
) -> PlainCurve | None:
    """None unless it can go straight to the routine fit. Uncompiled, that would save nothing."""
    if not _kernels.COMPILED or not (fields := engine.read_curve(xdata, ydata, p0, sigma, bounds)):
        return None
    curve = PlainCurve(*fields)
    return curve if gate.takes_curve(options, curve.start.size, curve.y.size) else None
