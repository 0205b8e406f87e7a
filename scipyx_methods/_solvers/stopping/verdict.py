"""How a run ended."""

from dataclasses import dataclass

from ..._kernels import kernels
from ..._model.problem.point import Point, Problem
from ..._results import CALLED_OFF_MESSAGE, FTOL, Status
from .lead import Lead


@dataclass(slots=True)
class Verdict:
    status: Status
    message: str
    test: int = 0  # which one passed
    point: Point | None = None  # the one to report, if that is not left to the runner
    hands_over: bool = False  # whether another stage may do better
    lead: Lead | None = None  # a lower point that such a stage could go on from
    kink: bool = False  # whether it hands over because f is not smooth here
    rough: bool = False  # or because differences cannot see f
    reason: str = ""  # of a success: the measured value and its limit
    limit: str = ""  # the option whose budget is spent

    def advice(self, g_norm: float) -> str:
        """The message, with what to do about a spent budget."""
        if self.status != Status.BUDGET_REACHED:
            return self.message
        known = f" The gradient norm is {g_norm:.2g}." if g_norm == g_norm else ""
        return f"{self.message}{known} Raise the limit, or go on from x."


FLAT_ALL_OVER = "f is flat in every direction here, so check x0 and f for underflow"
PARTLY_FLAT = "f is flat in some direction here, so x may be one of many"
CALLED_OFF = Verdict(Status.STOPPED_BY_CALLBACK, CALLED_OFF_MESSAGE)
BROKEN_DOWN = Verdict(
    Status.NO_PROGRESS,
    "No progress: the values or the derivatives are so large here that their products overflow. "
    "Rescale the problem, or return NaN where it is undefined.",
)


def converged(reason: str, test: int = FTOL) -> Verdict:
    return Verdict(Status.CONVERGED, f"Converged: {reason}.", test, reason=reason)


def hand_over(message: str, lead: Lead | None = None) -> Verdict:
    return Verdict(Status.NO_PROGRESS, message, hands_over=True, lead=lead)


def not_finite(part: str) -> Verdict:
    message = f"The {part} at x0 is NaN or infinite. Start where all is smooth and finite."
    return Verdict(Status.NON_FINITE, message)


def unbounded(problem: Problem, point: Point) -> Verdict:
    travel = kernels.max_distance(point.x, problem.origin)
    return Verdict(
        Status.UNBOUNDED,
        f"The problem looks unbounded: f fell to {point.f:.3g} as x moved by {travel:.2g}. "
        "Check the sign of fun, or add bounds.",
        point=point,
    )


def infeasible(violation: float, row: int | None = None) -> Verdict:
    """`row` is the most violated of several."""
    where = "" if row is None else f" It is largest in row {row}, counting from 0."
    return Verdict(
        Status.INFEASIBLE,
        f"The constraints look infeasible: their violation, {violation:.2g}, cannot be lowered "
        f"near here.{where} Check them and the bounds, or try another x0.",
    )
