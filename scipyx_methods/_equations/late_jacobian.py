"""The Jacobian at a root that was found without one. It is differenced if the user reads it."""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._differences.jacobian import JacobianDifferences
from .._inputs.calls import BudgetSpent
from .._inputs.memory import has_room_for_jacobian
from .._kernels import kernels
from .._problem.linearization import FitPoint
from .._problem.residuals import Residuals

UNCHANGED = 1e-3  # share of its first norm, by which a noisy function may differ from itself


class LateJacobian:
    """`estimate` is what the run knew of it, if anything. It serves if `fun` no longer does."""

    def __init__(self, residuals: Residuals, point: FitPoint, estimate: Any) -> None:
        assert residuals.differences is not None
        self.differences: JacobianDifferences = residuals.differences
        self.samples = (residuals.x0, residuals.first_residuals), (point.x, point.data.F)
        self.estimate = estimate
        function = residuals.fun.function
        self.versions = [
            function,
            *([function.snapshot()] if hasattr(function, "snapshot") else []),
        ]
        residuals.fun.known.clear()

    def __call__(self, result: OptimizeResult) -> Any:
        fun, (_, first), (x, value) = self.differences.fun, *self.samples
        fun.workers, fun.capacity, calls = None, 0, fun.calls
        try:
            with np.errstate(all="ignore"):
                if has_room_for_jacobian(x.size, x.size):
                    for function in self.versions:
                        fun.function = function
                        drift = max(kernels.norm(fun(at) - F) for at, F in self.samples)
                        if drift <= UNCHANGED * kernels.norm(first):
                            return self.differences(x, value)
                    self._warn("returns other values than it did")
        except BudgetSpent:
            pass
        except Exception as error:  # the result must stay readable, whatever fun has become
            self._warn(f"now raises {error!r:.100}")
        finally:
            result["nfev"] += fun.calls - calls
        unknown = np.broadcast_to(np.nan, (x.size, x.size))
        return unknown if self.estimate is None else self.estimate

    def _warn(self, change: str) -> None:
        what = "unknown" if self.estimate is None else "only the solver's estimate"
        warnings.warn(
            f"jac is {what}: it is differenced when first read, and fun {change}. "
            "Read result.jac before changing what fun depends on.",
            OptimizeWarning,
            stacklevel=5,
        )
