"""Solves a `FitProblem` by the plans of `curve_fit` and `least_squares`."""

from typing import Any, NamedTuple

import numpy as np

from ..._api.dispatch import SCIPY_METHODS, find_method
from ..._outcome import FitReached, Outcome
from ..._routine.fit.report import SETTLED
from ..._typing import EPS, Array
from ..curve.covariance import inverse_gram_along, require_room
from ..curve.fitter import Fitter
from ..curve_fit import known_options
from .covariance import Inverse, eliminated_inverse, whole_inverse
from .parameters import start_table
from .problem import FitProblem


class Solution(NamedTuple):
    theta: Array
    chisq: float
    size: int  # of the residuals
    inverse: Inverse | Array  # an array is a whole inverse, of full rank
    fitted: list[Array]  # the model's values in each set, at the points that count
    residuals: Array | None  # whose squares were minimised, unless they follow from those
    success: bool
    message: str
    calls: int
    doubt: str = ""  # about a start that was searched for


def plain_solution(outcome: Outcome[FitReached]) -> Solution | None:
    """Of a routine fit of one curve. None unless that is solved."""
    if outcome.inverse is None:
        return None
    (theta, cost, values, _), calls = outcome.latest, outcome.counts.ncalls
    return Solution(
        theta, 2 * cost, values.size, outcome.inverse, [values], None, True, SETTLED, calls
    )


def solve(
    problem: FitProblem, options: dict[str, Any], outcome: Outcome[FitReached] | None
) -> Solution:
    """`outcome` is that of a routine fit which has handed over, if there has been one."""
    from .joint import Joint  # a plain fit never needs it
    from .series import Complex, Series

    joint, table = Joint(problem, options), start_table(problem.parameters, len(problem.samples))
    solver = find_method(joint.method, SCIPY_METHODS)
    if solver is not None:
        joint.options = known_options(joint.options, solver)
    if solver is not None and len(table) == 1 and type(joint.series[0]) in (Series, Complex):
        return _one_curve(joint, table[0], solver, outcome, "maxfev" in options)
    if doubted := bool(np.isnan(table).any()):
        from .starts import Starts

        with np.errstate(all="ignore"):
            theta = (starts := Starts(joint, table)).find()
        doubted = starts.doubted
    else:
        theta = joint.vector_of(table)
    result = joint.solve(theta, joint.limits)
    with np.errstate(all="ignore"):
        inverse = _invert(joint, result)
    facts = result.fun, bool(result.success), result.message, joint.calls
    fitted = joint.values(result.x)
    doubt = _doubt(joint, fitted, result.fun) if doubted else ""
    return Solution(result.x, 2 * result.cost, result.fun.size, inverse, fitted, *facts, doubt)


def _one_curve(
    joint: Any, start: Array, solver: Any, outcome: Outcome[FitReached] | None, by_maxfev: bool
) -> Solution:
    """Exactly as `curve_fit` would fit it."""
    from .starts import box_of, first_guess

    data, unknown, doubt = joint.series[0].data, np.isnan(start), ""
    require_room(data.y.size, start.size)
    named = None if joint.method is None else solver
    fitter = Fitter(data, named, data.jac or joint.scheme, box_of(joint.limits), joint.options)
    fitter.spellings = {"maxfun": "maxfev"} if by_maxfev else {}
    if unknown.any():
        from ..initial_guess.plan import fit_without_start

        fit, doubt = fit_without_start(fitter, first_guess(joint.problem, start), unknown)
    else:
        fit = fitter.fit(start) if outcome is None else fitter.go_on_from(outcome, joint.options)
    if fit.success or _has_jacobian(fit.result):
        undetermined = fitter.invert(fit)
        assert fit.inverse is not None
        inverse = whole_inverse(fit.inverse, fit.rank, undetermined)
    else:
        inverse = _unknown(start.size)
    fitted = [data.counted(data.y) + data.unwhiten(fit.residuals)]
    facts = fit.residuals, fit.success, fit.message, fitter.calls, doubt
    return Solution(fit.x, 2 * fit.cost, fit.residuals.size, inverse, fitted, *facts)


def _has_jacobian(result: Any) -> bool:
    """A fit that was cut short may have none."""
    return bool(np.isfinite(result.get("grad", np.nan)).all())


def _unknown(n: int) -> Inverse:
    none = np.empty((n, 0))
    return Inverse(np.full((n, 1, 1), np.nan), np.arange(n)[:, None], none[:0], none, n, [])


def _invert(joint: Any, result: Any) -> Inverse:
    problem, theta = joint.problem, result.x
    if not _has_jacobian(result):
        return _unknown(theta.size)
    rows = zip(joint.series, theta[joint.columns], joint.blocks(result.jac), strict=True)
    blocks = [series.information(p, J) for series, p, J in rows]
    errors = [series.accuracy for series in joint.series]
    accuracy = max(result.get("jac_accuracy", 3 * EPS**0.5), 1e3 * EPS, *errors)
    if joint.active_rows is not None:
        J = joint.assemble(np.concatenate(blocks))
        return whole_inverse(*inverse_gram_along(J, accuracy, None, *joint.active_rows))
    own = [len(blocks) == 1 or problem.is_per_set(name) for name in problem.parameters.varied]
    return eliminated_inverse(blocks, joint.columns, np.array(own), accuracy)


def _doubt(joint: Any, fitted: list[Array], minimised: Array) -> str:
    """The search judged by least squares, and set by set. This is by the fit itself."""
    from ..estimates.notes import listing
    from ..initial_guess.plan import POOR_FIT
    from .diagnostics import poorly_fitted

    poor = poorly_fitted(joint, fitted, minimised)
    if not poor or len(joint.series) == 1:
        return POOR_FIT * bool(poor)
    return f"{POOR_FIT} That holds for data set{'s' * (len(poor) > 1)} {listing(poor)}."
