"""What a routine fit has to say in a result."""

from math import sqrt
from typing import NoReturn

from scipy.optimize import OptimizeResult

from ..._driver.fit_result import FIT_STALLED, FIT_STOPPED, one_stage_result
from ..._outcome import FitReached, Outcome
from ..._results import CALLED_OFF_MESSAGE, attach_partial, fit_grounds, interruption
from ..._typing import EPS, Array
from .run import BY_DEFAULT

SETTLED_STATUS, _SETTLED_REASON = fit_grounds(BY_DEFAULT)
SETTLED = f"Converged: {_SETTLED_REASON}."
GIVEN_ACCURACY, FORWARD_ACCURACY = 8 * EPS, 3 * sqrt(EPS)  # the relative errors of a Jacobian


def verdict_of(outcome: Outcome[FitReached]) -> tuple[int, str]:
    """The status and the message of a run that is solved, or that the callback has stopped."""
    if outcome.passed is BY_DEFAULT:
        return SETTLED_STATUS, SETTLED
    if not outcome.passed:
        return FIT_STOPPED, CALLED_OFF_MESSAGE
    status, reason = fit_grounds(outcome.passed)
    return status, f"Converged: {reason}."


def result_of(outcome: Outcome[FitReached], limits: Array, given: bool) -> OptimizeResult:
    """The same, of one that ends with a Jacobian, which may have been `given`."""
    accuracy = GIVEN_ACCURACY if given else FORWARD_ACCURACY
    facts = outcome.latest, limits, outcome.counts, *verdict_of(outcome)
    return one_stage_result(*facts, outcome.matrix, accuracy)


def raise_with_best(
    outcome: Outcome[FitReached], limits: Array, name: str = "levenberg_marquardt"
) -> NoReturn:
    """Pass on the error that has interrupted a run outside a `Runner`."""
    error, best = outcome.error, outcome.best
    assert error is not None
    if best.f == best.f:
        facts = best, limits, outcome.counts, FIT_STALLED, interruption(error)
        attach_partial(error, one_stage_result(*facts, name=name))
    raise error
