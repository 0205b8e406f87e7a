"""The routine stage of a system of equations within a plan."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from .._driver.runner import Runner
from .._driver.stage import StageResult
from .._inputs.calls import Direct, resume_all
from .._outcome import Counts, Ending, FitReached, Outcome
from .._results import XTOL
from .._routine.root.short_path import root_certificate
from .._routine.root.wanted import Wanted
from .._solvers.stopping.verdict import CALLED_OFF, converged, hand_over
from .._typing import EPS, Array
from .fit_call import FitCall
from .fit_report import SecantReport


class RoutineRoot(NamedTuple):
    """If the gate has `admitted` the stage, the short path may have run it to an `outcome`."""

    wanted: Wanted
    admitted: bool
    outcome: Outcome[FitReached] | None

    def run(self, call: FitCall, report: SecantReport, runner: Runner) -> StageResult | None:
        """The verdict's point is the root, or else the best point. None if it cannot begin."""
        residuals = call.problem
        if self.outcome is None and not (self.admitted and residuals.eps == EPS):
            return None
        outcome = self.outcome or self._solve(call, report, runner)
        if outcome.ending is Ending.UNUSUAL_START:  # as with a sparse Jacobian
            return None
        runner.monitor.count_from(outcome.counts.nit)
        end = residuals.resume(outcome)
        if outcome.error is not None:
            raise outcome.error
        if outcome.ending is Ending.HANDED_OVER:
            verdict = hand_over("The secant steps stopped short of a certain root.")
        else:
            verdict = converged(root_certificate(outcome), XTOL) if outcome.passed else CALLED_OFF
            end = residuals.point_with(outcome.latest.x, outcome.latest.F)
            report.resume(outcome)
        return StageResult("broyden", end, replace(verdict, point=end), report)

    def _solve(self, call: FitCall, report: SecantReport, runner: Runner) -> Outcome[FitReached]:
        from .._routine.root._compiled import solve  # it exists, as the gate has let us in

        residuals = call.problem

        def watch(reached: FitReached, counts: Counts, J: Array) -> bool:
            residuals.count_from(counts)
            report.see(J)
            return runner.monitor.record(
                residuals.point_with(reached.x, reached.F), report.describe
            )

        relative = None if residuals.differences is None else residuals.differences.rule.relative
        outcome = solve(
            Direct(residuals.fun), residuals.jac and Direct(residuals.jac), (), residuals.x0,
            self.wanted, call.tolerances.xtol, relative, inf, True,
            watch if runner.monitor.watched else None, call.workers is not None,
            runner.budget.keep_no_call,
        )  # fmt: skip
        resume_all((residuals.fun, residuals.jac), outcome.pasts)
        return outcome
