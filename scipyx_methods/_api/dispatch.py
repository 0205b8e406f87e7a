"""What the `method` of a front end stands for."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from .._inputs.constraint_forms import listed
from .._methods.levenberg_marquardt import levenberg_marquardt
from .._typing import Function

METHODS = ("levenberg_marquardt", "modified_gauss_newton", "gauss_newton")
SCIPY_METHODS = ("trf", "dogbox", "lm")


def find_method(method: Any, scipy_names: Collection[str]) -> Function | None:
    """Our method, or None if the name is one of SciPy's."""
    if method is None:
        return levenberg_marquardt
    if isinstance(method, str):
        if method in METHODS:
            return getattr(import_module(f".._methods.{method}", __package__), method)
        if method.lower() in scipy_names:
            return None
    elif callable(method) and "hess" not in getattr(method, "option_names", ()):
        return method
    name = getattr(method, "__name__", method)
    raise ValueError(
        f"method must be one of {', '.join(METHODS)}, or SciPy's {', '.join(scipy_names)}, "
        f"not {name!r}."
    )


def refuse_constraints(options: dict[str, Any], method: Any) -> None:
    """On the way to one of SciPy's methods."""
    if listed(options.pop("constraints", None)):
        raise ValueError(f"SciPy's {method!r} takes no constraints; leave method out to use ours.")
