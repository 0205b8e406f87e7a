"""Who finishes for a `minimize` method, once a Newton step has been taken for it."""

from collections.abc import Callable
from typing import Any

from .._driver.runner import Runner
from .._model.problem.point import Point
from .._solvers.steps.line_search import LineSearch
from .._solvers.steps.line_step import LineStep
from .._solvers.steps.quasi_newton import BFGS
from .._solvers.steps.thresholds import LINE_SEARCH
from .._solvers.stopping.objective.convergence import ObjectiveTest
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.thresholds import STALL
from .._solvers.stopping.verdict import Verdict
from .descent import Descent
from .minimize_call import MinimizeCall

FINISHING_SEARCH = LineSearch("weak-wolfe", LINE_SEARCH.c1, LINE_SEARCH.c2, 0.5)


class ObjectiveDescent(Descent):
    """A first-order method is followed by BFGS, from the Hessian that was measured.

    Newton steps would not help a second-order method, so the default limit ends its run.
    """

    def __init__(
        self,
        name: str,
        call: MinimizeCall,
        begin: Callable[[Runner], Termination | Verdict],
        previous: Callable[[], Point] | None = None,
    ) -> None:
        firm = call.second_order or "maxiter" in call.options or call.extended
        limit = "" if firm else "maxiter"
        super().__init__(name, call.stepper, begin, limit, call.extend_limit, previous)
        self.call = call

    def measured_inverse(self) -> Any:
        convergence = self.termination.convergence
        assert isinstance(convergence, ObjectiveTest)
        if convergence.second_order or convergence.newton is None or self.call.prescribed:
            return None
        return convergence.newton.inverse() if convergence.problem.steps_retract else None

    def choose_stepper(self) -> None:
        convergence = self.termination.convergence
        if (
            isinstance(convergence, ObjectiveTest)
            and (inverse := self.measured_inverse()) is not None
        ):
            direction = BFGS(inverse, rescale=True)
            self.stepper = LineStep(self.call.problem, direction, FINISHING_SEARCH, None, 1)
            self.name, convergence.progress.patience = "bfgs", STALL.patience

    def inverse_hessian(self, converged: bool) -> Any:
        """If the method keeps one. A measured one is better, unless its steps are prescribed."""
        if (own := self.call.stepper.inverse_hessian()) is None:
            return None
        if converged and (measured := self.measured_inverse()) is not None:
            return "upper", measured
        return own if self.stepper is self.call.stepper else self.stepper.inverse_hessian()
