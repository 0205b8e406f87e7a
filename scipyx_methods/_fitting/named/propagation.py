"""The error of a function of the parameters, to first order."""

from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import as_array
from ..._typing import Array, Function
from .estimate import Estimate
from .parameters import require_known, signature_of


def propagate(estimate: Estimate, function: Function, params: dict[str, Any]) -> tuple[Any, Any]:
    problem, signature = estimate.problem, signature_of(checks.function("function", function), 0)
    asked = signature.positional + signature.keywords
    require_known([name for name in asked if name not in signature.defaults], params, "function")
    if signature.more and not (asked or signature.any_keyword):
        raise ValueError("The arguments of function must be named like the parameters.")
    names = list(params) if signature.any_keyword else [name for name in asked if name in params]
    places = {
        name: column if problem.is_per_set(name) else column[0]
        for name, column in zip(problem.parameters.varied, estimate.columns.T, strict=True)
        if name in names
    }
    # What depends on a single set is differenced along that set's own directions.
    k = None if any(map(np.ndim, places.values())) and len(estimate.series) > 1 else 0
    columns = np.hstack(list(places.values())) if k is None else estimate.columns[k]

    def value_at(p: Array) -> Array:
        theta = estimate.theta.copy()
        theta[columns] = p
        arguments = {
            name: theta[places[name]] if name in places else params[name] for name in names
        }
        leading = [
            arguments.pop(name, signature.defaults.get(name)) for name in signature.positional
        ]
        return as_array(function(*leading, **arguments), "The value of function") + 0.0

    value = np.asarray(value_at(estimate.theta[columns]))
    errors = estimate.errors(value_at, columns, k) if places else 0 * value
    return (value.item(), errors.item()) if value.ndim == 0 else (value, errors)
