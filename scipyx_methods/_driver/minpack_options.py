"""The options of MINPACK's drivers, as users of `curve_fit` and `root` still pass them."""

from math import ceil, inf
from typing import Any

from .._inputs import checks
from .._inputs.arrays import as_real, per_variable
from .._typing import EPS


def translate(options: dict[str, Any], n: int, epsfcn: str, bounded: bool = False) -> None:
    """Rename them in place. `epsfcn` is the driver's name for the relative error of F.

    MINPACK takes no bounds. With them SciPy hands ``maxfev`` to `least_squares`, whose count
    leaves out the calls for differences.
    """
    options.pop("factor", None)  # it only tunes MINPACK's first step
    if maxfev := _take(options, "maxfev"):
        limit = ceil(maxfev) if maxfev < inf else inf
        if bounded and options.get("max_nfev") is None:
            options["max_nfev"] = limit
        else:
            options["maxfun"] = limit
            options.setdefault("max_nfev", inf)
    if error := _take(options, epsfcn):
        options.setdefault("diff_step", relative_step(checks.positive(epsfcn, error)))
    if (diag := options.pop("diag", None)) is not None:
        options.setdefault("x_scale", 1 / per_variable(diag, n, "diag"))


def relative_step(error: float) -> float | None:
    """MINPACK's difference step for this relative error of F. None for its default of 0."""
    return max(float(error), EPS) ** 0.5 if error else None


def _take(options: dict[str, Any], name: str) -> float:
    """Remove a number from the options. 0 is MINPACK's "default"."""
    value = options.pop(name, None)
    return 0.0 if value is None else checks.nonnegative(name, value)


class Transposed:
    """A Jacobian that the user gives column by column (``col_deriv``)."""

    def __init__(self, jac: Any) -> None:
        self.jac = jac

    def __call__(self, *args: Any) -> Any:
        return as_real(self.jac(*args), "The Jacobian that jac returns").T
