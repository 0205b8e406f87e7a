"""The plan of one method on one function, with no constraints but bounds."""

from collections.abc import Callable

from .._driver.runner import Runner
from .._driver.stage import Plan, Stage, StageResult
from .._steps.base import Stepper
from .._stopping.termination import Termination
from .._stopping.verdict import Verdict


class Descent:
    """The stages of that plan. `begin` sees to the start, and gives the termination test."""

    def __init__(
        self, name: str, stepper: Stepper, begin: Callable[[Runner], Termination | Verdict]
    ) -> None:
        self.name, self.stepper, self.begin = name, stepper, begin

    def method(self) -> Stage:
        return Stage(self.name, self._run)

    def _run(self, runner: Runner) -> StageResult:
        termination = self.begin(runner)
        if isinstance(termination, Verdict):
            return runner.ended(termination)
        return runner.iterate(self.stepper, termination)


def descent_plan(descent: Descent) -> Plan:
    return (yield descent.method())
