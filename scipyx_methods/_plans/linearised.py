"""Chooses the machinery for a problem with constraints, and runs it in the one loop."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._constraints.base import Evaluation
from .._constraints.constraint_set import Constraints
from .._constraints.hessians import Hessians
from .._constraints.interior_point.interior import InteriorPoint, InteriorTest, NoRecovery
from .._constraints.interior_point.scaled import ScaledNLP
from .._constraints.kkt_test import ROUGHLY_FEASIBLE
from .._constraints.nlp import NLP, Iterate
from .._constraints.sqp.models import DampedBFGS, GaussNewton, Model, NewtonModel
from .._constraints.sqp.recovery import SQPRecovery
from .._constraints.sqp.sqp import SQP
from .._constraints.sqp.termination import SQPTest
from .._driver.loop import Loop
from .._inputs import checks
from .._problem.hessian import Hessian
from .._problem.point import Problem
from .._results import Status
from .._stopping.termination import Termination
from .._stopping.tolerances import Tolerances
from .._stopping.verdict import Verdict, not_finite
from .constrained import SQPOptions

# SQP takes every problem with this many variables, unless its Jacobian has too many entries.
SMALL, MOST_ENTRIES = 100, 2e7
FEW_DENSE_ROWS = 50  # a sparse factorisation puts up with these


class Linearised:
    """A run of SQP or of the interior-point method. A fit has no `hessian`."""

    def __init__(
        self,
        loop: Loop,
        objective: Problem,
        constraints: Constraints,
        start: Evaluation,
        hessian: Hessian | None,
        sqp_options: SQPOptions,
    ) -> None:
        self.loop, self.sqp_options, self.is_fit = loop, sqp_options, hessian is None
        self.nlp = nlp = NLP(objective, constraints, start)
        self.hessians = Hessians(nlp, hessian)
        self.method: SQP | InteriorPoint | None = None
        self.tried_interior = False
        loop.problem, loop.point = nlp, nlp.first

    def run(self, tolerances: Tolerances, started: Callable[[], None]) -> Verdict | None:
        """None leaves it to the augmented Lagrangian. `started` follows the first derivatives."""
        nlp, start, sqp_options = self.nlp, self.nlp.first, self.sqp_options
        n, entries, forced = nlp.n, nlp.n * nlp.m, nlp.constraints.keeps_feasible
        dense = forced or (n <= sqp_options.largest and entries <= MOST_ENTRIES)
        sparse = sqp_options.second_order and not (forced or (dense and n <= SMALL))
        if not (dense or sparse):
            return None
        if not sparse:
            self._make_dense(start)
        if not nlp.admit(start):
            return not_finite("gradient, or the Jacobian of the constraints,")
        started()
        nlp.settle_zeros(start)
        if sparse and self._sparse(start):
            verdict = self._by_interior_point(start, tolerances)
            local = verdict.status == Status.INFEASIBLE and not nlp.constraints.linear.all()
            if not (verdict.status == Status.NO_PROGRESS or (local and dense)):
                return verdict
            if not dense:
                return verdict if self.is_fit else None
            self.loop.point = start = self._most_promising()
        if not dense:
            return None
        if sparse:
            self._make_dense(start)
        verdict = self._by_sqp(start, tolerances)
        if forced or self.tried_interior or not self._strayed(verdict):
            return verdict
        if verdict.status == Status.INFEASIBLE and not sqp_options.second_order:
            return verdict  # Hessians by differences would make it slow in coming
        return self._second_opinion(verdict, tolerances)

    def _strayed(self, verdict: Verdict) -> bool:
        """Whether SQP has failed far from curved rows, which another path may reach."""
        nlp, point = self.nlp, self.loop.point
        failed = verdict.status in (Status.NO_PROGRESS, Status.INFEASIBLE)
        far = nlp.escaped(point) or not nlp.feasible(point, ROUGHLY_FEASIBLE)
        return failed and far and not nlp.constraints.linear.all()

    def _second_opinion(self, first: Verdict, tolerances: Tolerances) -> Verdict:
        loop, start = self.loop, self.nlp.first
        method, point = self.method, loop.point
        start.data.multipliers = np.zeros(self.nlp.m)
        verdict = self._by_interior_point(start, tolerances)
        if verdict.status not in (Status.NO_PROGRESS, Status.INFEASIBLE):
            return verdict
        if self._most_promising() is not start:
            return self._by_sqp(loop.point, tolerances)
        self.method, loop.point = method, point
        return first

    def _make_dense(self, start: Iterate) -> None:
        n, m = self.nlp.n, self.nlp.m
        checks.fits_in_memory(12 * n * n + 4 * n * m, "SQP", "Leave keep_feasible out.")
        self.nlp.make_dense(start)

    def _most_promising(self) -> Iterate:
        """Where to go on from, after the interior-point method has failed."""
        last = self.loop.point
        near = self.method is not None and self.nlp.feasible(last, ROUGHLY_FEASIBLE)
        return last if near and not self.nlp.escaped(last) else self.nlp.first

    def hand_over(self) -> Evaluation:
        """The point from which the augmented Lagrangian is to go on."""
        data = self._most_promising().data
        data.multipliers = None
        return data

    def _sparse(self, start: Iterate) -> bool:
        A, nlp = start.data.A, self.nlp
        if not (issparse(A) or len(A) <= FEW_DENSE_ROWS or 10 * np.count_nonzero(A) < A.size):
            return False
        nlp.visit(start)
        return self.hessians.are_sparse(start)

    def _by_sqp(self, start: Iterate, tolerances: Tolerances) -> Verdict:
        nlp, sqp_options = self.nlp, self.sqp_options
        model: Model = DampedBFGS(sqp_options.initial)
        if sqp_options.second_order:
            model = (GaussNewton if self.is_fit else NewtonModel)(self.hessians)
        sqp = SQP(nlp, model, sqp_options.first_step, sqp_options.any_step)
        if not sqp.begin(start):
            return not_finite("Hessian")
        self.method, convergence = sqp, SQPTest(sqp, tolerances)
        return self.loop.run(start, sqp, Termination(convergence, SQPRecovery(convergence)))[0]

    def _by_interior_point(self, start: Iterate, tolerances: Tolerances) -> Verdict:
        nlp = self.nlp
        self.tried_interior = True
        if nlp.coarse:
            nlp.sharpen(start)
        self.method = method = InteriorPoint(ScaledNLP(nlp, self.hessians, start))
        convergence = InteriorTest(method, tolerances)
        return self.loop.run(start, method, Termination(convergence, NoRecovery(convergence)))[0]

    def active_rows(self, point: Iterate) -> Any:
        """The gradients of the equalities, and of the rows that have a multiplier."""
        data = point.data
        if data.A is None:
            return np.empty((0, point.x.size))
        return data.A[np.flatnonzero(self.nlp.equal | (data.multipliers != 0))]

    def inverse_hessian(self, point: Iterate) -> tuple[str, Any] | None:
        method = self.method
        if isinstance(method, SQP):
            return "along", ([method.subproblem.H], self.active_rows(point))
        if method is not None and method.scaled.terms:
            return "along", (method.scaled.terms, self.active_rows(point))
        return None
