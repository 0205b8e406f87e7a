"""What the driver asks of a method, and the memory of non-monotone acceptance."""

from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from ..._model.curvature.base import Curvature
from ..._model.problem.point import Point
from ..._outcome import Outcome
from ..._typing import Solve


class Stepper(ABC):
    latest_model: Curvature | None = None  # if it keeps one that no point has

    @abstractmethod
    def step(self, point: Point) -> Point | None:
        """The next iterate, admitted by the problem, or None if none can be found."""

    def restart(self) -> None:  # noqa: B027 - optional: a stepper may have nothing to forget
        """Forget what a stall, or a jump made by the driver, has made stale."""

    def retry(self) -> None:
        """Prepare to step again from where it stalled, with better derivatives."""
        self.restart()

    def resume(self, outcome: Outcome) -> None:  # noqa: B027 - optional
        """Go on with the matrix of a routine stage that took the same steps, if it keeps one."""

    def own_model(self) -> Solve | None:
        """Applies its quasi-Newton inverse, if it has one now."""
        return None

    def inverse_hessian(self) -> Any:
        """The method's own approximation, if it keeps one, in the form that a result takes."""
        return None


class Window:
    """The last few values of f. A trial is compared with the largest."""

    def __init__(self, memory: int) -> None:
        self.values: deque[float] = deque(maxlen=memory)

    def allowance(self, f: float) -> float:
        """Record the current value, and return how far above it the largest lies."""
        self.values.append(f)
        return max(self.values) - f

    def clear(self) -> None:
        self.values.clear()
