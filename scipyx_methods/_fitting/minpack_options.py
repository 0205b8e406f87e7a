"""The options of MINPACK's drivers, as users of `curve_fit` and `root` still pass them."""

from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.arrays import as_real, per_variable


def translate(options: dict[str, Any], n: int, epsfcn: str) -> None:
    """Rename them in place. `epsfcn` is the driver's name for the relative error of F."""
    options.pop("factor", None)  # it only tunes MINPACK's first step
    if maxfev := options.pop("maxfev", None):  # 0 is MINPACK's "default"
        options["maxfun"] = checks.count("maxfev", maxfev)
        options.setdefault("max_nfev", np.inf)
    if error := options.pop(epsfcn, None):
        options.setdefault("diff_step", max(checks.positive(epsfcn, error), 2.0**-52) ** 0.5)
    if (diag := options.pop("diag", None)) is not None:
        options.setdefault("x_scale", 1 / per_variable(diag, n, "diag"))


class Transposed:
    """A Jacobian that the user gives column by column (``col_deriv``)."""

    def __init__(self, jac: Any) -> None:
        self.jac = jac

    def __call__(self, *args: Any) -> Any:
        return as_real(self.jac(*args), "The Jacobian that jac returns").T
