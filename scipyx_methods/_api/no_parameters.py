"""The result where every parameter has been fixed, as hosts such as lmfit allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.fit_result import one_stage_result
from .._inputs import checks
from .._inputs.arrays import as_real, unmasked
from .._outcome import Counts, FitReached
from .._results import GTOL
from .._typing import EPS, Function

NOTHING_TO_FIT = "Converged: there are no parameters."


def is_empty(x0: Any) -> bool:
    return x0.size == 0 if isinstance(x0, np.ndarray) else isinstance(x0, list | tuple) and not x0


def without_parameters(fun: Function, options: Mapping[str, Any]) -> OptimizeResult:
    """With the fields of `least_squares`."""
    from .._driver.fit_options import read_args, read_kwargs, read_loss

    name, x, loss = "The residuals that fun returns", np.empty(0), read_loss(options)
    values = checks.function("fun", fun)(x, *read_args(options, fun), **read_kwargs(options))
    F = as_real(unmasked(values, 0.0, name), name)
    if not np.isfinite(F).all():
        raise ValueError("Residuals are not finite in the initial point x0.")
    cost = float(F.dot(F)) / 2 if loss is None else loss.cost(F)
    facts = FitReached(x, cost, F, np.empty(0)), np.empty((2, 0)), Counts(0, 1, 0, 0, 1)
    return one_stage_result(*facts, GTOL, NOTHING_TO_FIT, np.empty((F.size, 0)), EPS)
