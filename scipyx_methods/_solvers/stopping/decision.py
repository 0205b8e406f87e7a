"""Whether a general solver goes on, recovers, succeeds or fails. The decision changes nothing."""

from enum import Enum, auto
from math import inf

from ..._results import FTOL, XTOL
from .evidence import Evidence, Grounds
from .thresholds import DECISION


class Action(Enum):
    GO_ON = auto()
    CONFIRM = auto()  # finish measuring, and ask again
    RECOVER = auto()
    SUCCEED = auto()
    FAIL = auto()


def decide(e: Evidence) -> tuple[Action, Grounds | None]:
    """What to do, and the grounds for ending the run, if there are any."""
    if e.lower is not None:
        return Action.RECOVER, None
    grounds = _grounds(e) if e.trusted else None
    finished = bool(grounds) or (e.trusted and e.infeasible)  # steps have nothing more to give
    if finished and not e.confirmed:
        return Action.CONFIRM, grounds
    if grounds and not (e.unmet or e.infeasible):
        return Action.SUCCEED, grounds
    if e.exhausted:
        return Action.FAIL if e.stuck or finished else Action.GO_ON, grounds
    return Action.RECOVER if e.slowed or finished or not e.trusted else Action.GO_ON, grounds


def _grounds(e: Evidence) -> Grounds | None:
    """The first test that passes, if any does.

    A user's test replaces the default ones until every remedy is spent. Those accept a short Newton
    step, a negligible reduction, a singular or level minimiser, and at last a tolerable reduction.
    """
    if e.step_needed:
        return _tolerable(e)
    if e.requested or not (e.by_default or e.exhausted):
        return e.requested
    reduction = e.predicted_reduction
    if e.move <= e.negligible_move and (reduction <= DECISION.settled * e.value or _vanishing(e)):
        return Grounds(
            f"the Newton step is {e.move:.2g} of x's length (limit {e.negligible_move:g})", XTOL
        )
    if reduction <= e.negligible_reduction:
        return Grounds(
            f"a step would gain {reduction:.2g} (limit {e.negligible_reduction:.2g})", FTOL
        )
    # Steps that are not Newton's converge linearly to a regular minimiser too, and f then levels
    # out while x still gains digits.
    level = _level(e) and (e.newton_steps or e.exhausted or e.move > e.singular_move)
    if (_linear(e) or e.exhausted) and (_singular(e) or level):
        return Grounds(f"a step would gain {reduction:.2g}, after a fall of {e.fall:.2g}", FTOL)
    return _tolerable(e)


def _vanishing(e: Evidence) -> bool:
    """Whether x has settled although f tends to zero, so that every step predicts most of f.

    The steps must be seen to contract. If a variable has no digits yet, that takes two short ones
    in a row. A reduction that is neither most of f nor a tiny share of it does not count.
    """
    reduction, limit = e.predicted_reduction, DECISION.settled**0.5
    contracting = reduction <= e.earlier_reduction / DECISION.contraction and (
        e.digits or e.earlier_move <= e.negligible_move
    )
    partial = limit * e.value < reduction < e.value / DECISION.vanishing_factor
    return contracting and not partial and e.spread <= limit


def _linear(e: Evidence) -> bool:
    """Whether the last step shrank the reduction or the move at only a linear rate."""
    return (
        e.predicted_reduction > DECISION.linear_rate * e.earlier_reduction
        or e.move > DECISION.linear_rate**0.5 * e.earlier_move
    )


def _singular(e: Evidence) -> bool:
    """Whether x has the digits that a singular minimiser allows, and f has all but stopped."""
    return (
        max(e.move, e.spread / DECISION.singular_spread) <= e.singular_move
        and e.predicted_reduction <= DECISION.singular_reduction * e.fall
    )


def _level(e: Evidence) -> bool:
    """Whether f is too flat to show the reduction, and an earlier move has been measured."""
    return e.earlier_move < inf and e.predicted_reduction <= min(
        e.noise, DECISION.plateau_reduction * min(e.value, e.fall)
    )


def _tolerable(e: Evidence) -> Grounds | None:
    """The second level: a reduction that is acceptable, or that noise or rounding explains."""
    reduction = e.predicted_reduction
    if e.exhausted and reduction <= e.tolerable_reduction:
        limit = f"noise or rounding allows no better than {e.tolerable_reduction:.2g}"
        return Grounds(f"a step would gain {reduction:.2g}, and {limit}", FTOL)
    if reduction < e.acceptable_reduction:
        limit = f"(acceptable level, limit {e.acceptable_reduction:.2g})"
        return Grounds(f"a step would gain {reduction:.2g} {limit}", FTOL)
    return None
