"""The stages of a fit that is more than one curve's: its start, its errors in x, and its scale."""

from copy import copy
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._driver.fit_result import FIT_STALLED, FIT_STOPPED, OUT_OF_BUDGET, one_stage_result
from ..._outcome import Counts, FitReached
from ..._results import attach_partial, interruption
from ..._routine.fit.run import fit_curve
from ..._typing import Array
from .abreast import Abreast
from .joint import Joint
from .meter import Spent
from .orthogonal import Orthogonal
from .robust import (
    ROBUST,
    Influence,
    deviation_of,
    first_scale,
    is_auto,
    scale_for,
    weighted_deviation,
)
from .starts import SEARCH_OPTIONS, Starts, first_guess

LIMITS = frozenset(["maxfun", "maxtime", "max_nfev"])
ORDINARY_FTOL = 0.05  # the fit that ignores the errors in x is only a start


class Course:
    """`theta` is the latest point that a stage has reached."""

    def __init__(self, joint: Joint, table: Array) -> None:
        self.joint, self.table, self.doubted, self.uneven = joint, table, False, False
        self.theta = joint.vector_of(first_guess(joint.problem, table))
        self.auto, self.targets = is_auto(joint.options), [s.data.target() for s in joint.series]
        if self.auto:
            if not joint.robust:
                raise ValueError("f_scale='auto' needs a robust loss, such as loss='soft_l1'.")
            joint.options["f_scale"] = first_scale(self.targets)

    def run(self) -> OptimizeResult:
        """As from `least_squares`. If a limit ends it between fits, it has no Jacobian."""
        joint = self.joint
        joint.meter.keep(joint.options)
        try:
            result = self._solve()
            if self.auto:
                result = self._rescaled(result)
                usual = deviation_of(result.fun, result.x.size)
                # Huber's covariance does not hold then, and the sandwich serves.
                self.uneven = self._deciding_deviation(result) > ROBUST.uneven * usual
                result = self._rescaled(result) if self.uneven else result
            return result
        except Spent as spent:
            joint.meter.keep({})
            limit = joint.options["maxtime" if spent.args[0] == "maxtime" else "maxfun"]
            message = f"Stopped at the limit {spent.args[0]} = {limit:g} before converging."
            result = self.best(spent, OUT_OF_BUDGET, message)
            if not np.isfinite(result.cost):
                parts = zip(joint.series, joint.values(result.x), strict=True)
                residuals = np.concatenate([series.residuals_of(each) for series, each in parts])
                result.update(fun=residuals, cost=joint.cost(residuals))
            return result
        finally:
            joint.meter.keep({})

    def interrupt(self, error: BaseException) -> None:
        if self.joint.meter.calls > 1:
            attach_partial(error, self.best(error, FIT_STALLED, interruption(error)))

    def best(self, error: BaseException, status: int, message: str) -> OptimizeResult:
        """With no call. Until there has been a fit of the real cost, that is NaN."""
        joint, passes = self.joint, self.joint.meter.passes
        reached = FitReached(self.theta, np.nan, np.full(sum(joint.sizes()), np.nan))
        partial: Any = getattr(error, "partial_result", {})
        if joint.best is not None:
            reached = FitReached(joint.best[1], joint.best[0], joint.best[2])
        elif (
            np.shape(partial.get("fun", 0)) == reached.F.shape and partial.x.size == self.theta.size
        ):
            reached = reached._replace(x=partial.x)
        return one_stage_result(
            reached, joint.limits, Counts(0, passes, 0, 0, passes), status, message
        )

    def _solve(self) -> OptimizeResult:
        joint, searched = self.joint, bool(np.isnan(self.table).any())
        if searched:
            starts = Starts(joint, self.table)
            try:
                with np.errstate(all="ignore"):
                    starts.find()
            finally:
                self.theta, self.doubted = joint.vector_of(starts.table), starts.doubted
        if any(isinstance(series, Orthogonal) for series in joint.series):
            given = [] if searched else [self.theta]
            self.theta = self.theta if searched else self._ordinary_fit()
            with np.errstate(all="ignore"):
                if (result := self._abreast([self.theta, *given])) is not None:
                    return result
        return joint.solve(self.theta, joint.limits)

    def _ordinary_fit(self) -> Array:
        """Without it, points stay matched to distant parts of the curve."""
        joint, data = copy(self.joint), self.joint.series[0].data
        if len(joint.series) == 1 and joint.options.keys() <= LIMITS and data.jac is None:
            curve = (data.x,), data.y, data.point_weights(), self.theta, joint.limits
            outcome = fit_curve(data.model, *curve, (ORDINARY_FTOL * data.y.size) ** 0.5)
            if outcome.error is not None:
                raise outcome.error
            if outcome.inverse is not None:
                return outcome.best.x
            self.theta = outcome.best.x
        joint.series = [s.ordinary() if isinstance(s, Orthogonal) else s for s in joint.series]
        kept = *SEARCH_OPTIONS, "constraints", "max_nfev"
        options: dict[str, Any] = {key: joint.options[key] for key in kept if key in joint.options}
        joint.options, joint.method = options | {"ftol": ORDINARY_FTOL}, None
        return joint.solve(self.theta, joint.limits).x

    def _abreast(self, starts: list[Array]) -> OptimizeResult | None:
        joint, series = self.joint, self.joint.series[0]
        if len(joint.series) > 1 or not isinstance(series, Orthogonal):
            return None
        steps = Abreast(series, starts)
        try:
            if joint.method is joint.scheme is None and joint.options.keys() <= LIMITS:
                result = steps.solve(joint.options.get("max_nfev") or inf)
                if result is not None:
                    joint.best = result.cost, result.x, result.fun
                return result
            return None
        finally:
            self.theta = steps.p

    def _rescaled(self, result: OptimizeResult) -> OptimizeResult:
        """It fits again until the scale is that of its own residuals."""
        joint, options = self.joint, self.joint.options
        for _ in range(ROBUST.rounds):
            if result.status in (OUT_OF_BUDGET, FIT_STOPPED):
                break
            deviation = deviation_of(result.fun, result.x.size)
            deviation = max(deviation, self._deciding_deviation(result) if self.uneven else 0.0)
            scale = scale_for(options["loss"], deviation, self.targets)
            if not abs(scale / options["f_scale"] - 1) > ROBUST.settled:
                break
            self.theta, options["f_scale"] = result.x, scale
            result = joint.solve(result.x, joint.limits)
        return result

    def _deciding_deviation(self, result: OptimizeResult) -> float:
        joint, residuals = self.joint, result.fun
        assert joint.loss is not None
        rows = joint.by_set(Influence.of(joint.loss, residuals).row_scales())
        blocks = [
            J / scale[:, None] for J, scale in zip(joint.blocks(result.jac), rows, strict=True)
        ]
        if not all(np.isfinite(J).all() for J in blocks):
            return 0.0
        leverages = np.concatenate([(np.linalg.qr(J)[0] ** 2).sum(axis=1) for J in blocks])
        return weighted_deviation(residuals, leverages)
