from typing import Any

from ..._typing import Array
from .curves import fit_curve as fit_curve
from .curves import fit_curves as fit_curves
from .curves import fit_residuals as fit_residuals

def read_curve(
    xdata: Any, ydata: Any, p0: Any, sigma: Any, bounds: Any
) -> tuple[Array, Array, Array, Array, Array, int] | None:
    """The fields of a `PlainCurve`. None unless the arguments are vectors of finite numbers."""
