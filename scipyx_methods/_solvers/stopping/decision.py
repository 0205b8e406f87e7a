"""Whether a general solver goes on, recovers, succeeds or fails. The decision changes nothing."""

from enum import Enum, auto

from ..._results import FTOL, XTOL
from .evidence import Evidence, Grounds
from .thresholds import OBJECTIVE_TEST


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
    """The user's test, or a step or a gain that is negligible, or at last a tolerable gain."""
    gain, settled = e.predicted_reduction, OBJECTIVE_TEST.settled
    words = f"a step would gain {gain:.2g}"
    if not e.step_needed:
        if e.requested or not (e.by_default or e.exhausted):
            return e.requested
        if e.move <= e.negligible_move and (gain <= settled * e.value or e.spread <= settled**0.5):
            limit = f"(limit {e.negligible_move:g})"
            return Grounds(f"the Newton step is {e.move:.2g} of x's length {limit}", XTOL)
        if gain <= e.negligible_reduction:
            return Grounds(f"{words} (limit {e.negligible_reduction:.2g})", FTOL)
    if e.exhausted and gain <= e.tolerable_reduction:
        limit = f"noise or rounding allows no better than {e.tolerable_reduction:.2g}"
        return Grounds(f"{words}, and {limit}", FTOL)
    if gain < e.acceptable_reduction and (e.exhausted or not e.step_needed):
        return Grounds(f"{words} (acceptable level, limit {e.acceptable_reduction:.2g})", FTOL)
    return None
