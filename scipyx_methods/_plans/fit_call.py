"""The arguments of a least-squares method, validated and turned into its residuals."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

from numpy.typing import ArrayLike

from .._driver import fit_options as read
from .._driver.budget import Budget
from .._driver.option_names import warn_unknown
from .._driver.options import read_limit
from .._inputs import checks
from .._inputs.arrays import as_start
from .._inputs.box import read_around
from .._inputs.workers import read_workers
from .._model.differences.grouping import GroupedLayout, read_pattern
from .._model.problem.jacobian_source import JacobianSource
from .._model.problem.residuals import Residuals
from .._outcome import Counts
from .._typing import Function
from .call import Call


class FitCall(Call):
    problem: Residuals

    def __init__(
        self,
        method: Any,
        fun: Function,
        x0: ArrayLike,
        jac: Any,
        bounds: Any,
        given: Mapping[str, Any],
        *,
        column_scaling: bool,
        order: float = 2,
        prescribed: bool = False,
    ) -> None:
        if unknown := sorted(given.keys() - method.option_names):
            warn_unknown(unknown, method.option_names, method.__name__)
        self.tolerances = read.read_tolerances(given)
        options = {name: value for name, value in given.items() if value is not None}
        super().__init__(method, options, prescribed)
        x = as_start(x0)
        box = read_around(bounds, x)
        if self.rows and order != 2:
            raise ValueError("constraints are taken only by fits in the 2-norm.")
        x = self._feasible_start(x, box, None)
        rule = read.read_step_rule(jac, options, x.size)
        fun, jac = checks.function("fun", fun), jac if callable(jac) else None
        args = read.read_args(options, fun)
        if keywords := read.read_kwargs(options):
            fun, jac = partial(fun, **keywords), jac and partial(jac, **keywords)
        layout = None
        if jac is None and "jac_sparsity" in options:
            layout = GroupedLayout(
                read_pattern(options["jac_sparsity"], x.size, "jac_sparsity"), "jac_sparsity"
            )
        self.problem = residuals = Residuals(
            fun, x, args, jac, box, rule, layout, read.read_loss(options), order
        )
        self.workers = residuals.fun.workers = read_workers(options.get("workers"))
        scale = read.read_scale(options, x.size, column_scaling)
        self.curvature = JacobianSource(residuals, scale, read.read_solver(options))
        residuals.max_nfev = read_limit(options, "max_nfev", 5000 + 100 * x.size, least=1)
        self.verbose = checks.choice("verbose", options.get("verbose", 0), (0, 1, 2))
        self._read_monitor(self.verbose == 2)
        self.budget = Budget(
            read_limit(options, "maxiter", inf),
            read_limit(options, "maxfun", inf),
            checks.nonnegative("maxtime", options.get("maxtime", inf)),
            residuals.max_nfev,
        )
        self.reserves_jacobian = True  # whether a run that fails is to end with a Jacobian
        self._read_constraints(residuals, None)

    def go_on_from(
        self, counts: Counts, started: float | None, spellings: Mapping[str, str]
    ) -> None:
        """After earlier fits of the same curve, whose calls are in the past of its function."""
        self.problem.count_from(counts)
        self.monitor.count_from(counts.nit)
        self.budget.go_on_from(started, spellings)

    def extend_limit(self) -> None:
        self.budget.double("max_nfev")
        self.problem.max_nfev *= 2

    def enforce_budget(self) -> None:
        if self.reserves_jacobian:
            self.budget.hold_back(self.problem.difference_calls - self.problem.search_calls)
