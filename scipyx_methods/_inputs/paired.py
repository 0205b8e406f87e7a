"""An objective that returns its gradient with its value."""

from typing import Any

from .._typing import Function


def unpair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """The objective, and its gradient as a function, True or None."""
    # For jac=True, `minimize` hides the user's function behind a cache of one point. Calling
    # the function itself is what keeps the counts true whatever order we need things in.
    wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    if wrapped and callable(inner := getattr(fun, "fun", None)):
        return inner, True
    return fun, None if jac is False or isinstance(jac, str) else jac
