"""The stopping tests that every judge of a `minimize` method shares."""

from dataclasses import dataclass
from math import inf

from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import Point
from .._results import Status
from .._typing import Array
from .loop import Verdict

# A variable that tends to zero is measured against this share of the size it once had.
VANISHED = 1e-2
LOWEST = -1e100  # relative to the start: beyond this, the problem is unbounded


@dataclass(slots=True)
class Tolerances:
    """The user's tests, with SciPy's meanings. Giving any of them turns the default test off."""

    gtol: float | None = None
    norm: float = inf
    xtol: float | None = None
    xrtol: float | None = None
    ftol: float | None = None
    scale: Array | None = None  # of the variables, as the tests apply in the user's units

    @property
    def given(self) -> bool:
        return self.gtol is not None or self.on_steps

    @property
    def on_steps(self) -> bool:
        return not (self.xtol is self.xrtol is self.ftol is None)


def converged(reason: str) -> Verdict:
    return Verdict(Status.CONVERGED, f"Converged: {reason}.")


def infeasible(violation: float) -> Verdict:
    return Verdict(
        Status.INFEASIBLE,
        f"The constraints look infeasible: their violation, {violation:.2g}, cannot be lowered "
        "near here. Check them and the bounds, or try another x0.",
    )


def step_test(
    tolerances: Tolerances, objective: Objective, point: Point, previous: Point
) -> str | None:
    """Why the last step passes one of the user's tests, if it does."""
    scale = 1.0 if tolerances.scale is None else tolerances.scale
    moved = kernels.max_abs(scale * (point.x - previous.x))
    if tolerances.xtol is not None and moved <= tolerances.xtol:
        return f"the last step was {moved:.2g} (xtol = {tolerances.xtol:g})"
    xrtol = tolerances.xrtol
    if xrtol is not None and moved <= xrtol * (xrtol + kernels.max_abs(scale * point.x)):
        return f"the last step was {moved:.2g} (xrtol = {xrtol:g})"
    change, size = (
        abs(objective.change(previous, point)),
        max(abs(previous.f), abs(point.f)),
    )
    if tolerances.ftol and 0 < change <= tolerances.ftol * size:
        return f"the relative change of f was {change / size:.2g} (ftol = {tolerances.ftol:g})"
    return None


def divergence(objective: Objective, point: Point, size: float) -> Verdict | None:
    """A verdict if x, of the given size, or f has gone beyond all limits."""
    low = point.f < LOWEST and point.f < LOWEST * abs(objective.first_value)
    return diverged(objective, point) if low or size > objective.farthest else None


def diverged(objective: Objective, point: Point) -> Verdict:
    size = kernels.max_abs(point.x)
    if point.f > objective.first_value:
        return Verdict(
            Status.NO_PROGRESS,
            f"The iterates diverged: f rose to {point.f:.3g} with x at {size:.2g}. "
            "A fixed step is too long, or a fixed M or L too small.",
        )
    return Verdict(
        Status.UNBOUNDED,
        f"The problem looks unbounded: f fell to {point.f:.3g} with x at {size:.2g}, from a "
        f"start of size {objective.start_size:.2g}. Check the sign of fun, or add bounds.",
    )
