"""Functions that return their derivative with their value."""

from typing import Any

from .._typing import Array, Function


def unpair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """The objective, and its gradient as a function, True or None."""
    # For jac=True, `minimize` hides the user's function behind a cache of one point. Calling
    # the function itself is what keeps the counts true whatever order we need things in.
    wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    if wrapped and callable(inner := getattr(fun, "fun", None)):
        return inner, True
    return fun, None if jac is False or isinstance(jac, str) else jac


class Split:
    """Gives the values of `fun`. If it is `paired`, the Jacobian is held until it is wanted."""

    def __init__(self, fun: Function, name: str, paired: bool = True) -> None:
        self.fun, self.name, self.paired = fun, name, paired
        self.recent: dict[bytes, Any] = {}
        self.calls = self.extra_calls = 0

    def __call__(self, x: Array, *args: Any) -> Any:
        key = x.tobytes() if self.paired else b""  # first, as fun may overwrite x
        self.calls += 1
        value = self.fun(x, *args)
        if self.paired:
            try:
                value, J = value
            except (TypeError, ValueError):
                message = f"With jac=True, {self.name} must return (values, Jacobian)."
                raise TypeError(message) from None
            # A trial is differentiated, if at all, before two more have been tried.
            self.recent = dict([*self.recent.items()][-1:])
            self.recent[key] = J.copy() if hasattr(J, "copy") else J
        return value

    def jacobian(self, x: Array, *args: Any) -> Any:
        key = x.tobytes()
        if key not in self.recent:
            self.extra_calls += 1
            self(x, *args)
        return self.recent[key]
