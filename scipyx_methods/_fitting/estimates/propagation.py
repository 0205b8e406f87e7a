"""The error of a function of the parameters, to first order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import as_array
from ..._typing import Array, Function
from .names import Layout, require_known, signature_of

# From a function of the whole vector, and the places of the parameters that it takes.
ErrorsOf = Callable[[Callable[[Array], Array], list[Array]], Array]


def propagate(
    function: Function, layout: Layout, theta: Array, errors_of: ErrorsOf
) -> tuple[Any, Any]:
    signature, known = signature_of(checks.function("function", function), 0), layout.order
    asked = signature.positional + signature.keywords
    require_known([name for name in asked if name not in signature.defaults], known, "function")
    if signature.more and not (asked or signature.any_keyword):
        raise ValueError("The arguments of function must be named like the parameters.")
    names = known if signature.any_keyword else [name for name in asked if name in known]
    places = {name: layout.places[name] for name in names if name in layout.places}
    taken = Layout(names, places, layout.fixed)

    def value_at(vector: Array) -> Array:
        arguments = taken.values(vector)
        leading = [
            arguments.pop(name, signature.defaults.get(name)) for name in signature.positional
        ]
        return as_array(function(*leading, **arguments), "The value of function") + 0.0

    value = np.asarray(value_at(theta))
    errors = errors_of(value_at, list(places.values())) if places else 0 * value
    return (value.item(), errors.item()) if value.ndim == 0 else (value, errors)
