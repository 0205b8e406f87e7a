"""Type aliases, and the limits of floating point, shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function: TypeAlias = Callable[..., Any]
Solve: TypeAlias = Callable[[Array], Array]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)


def squared(value: float) -> float:
    """It overflows to inf, where the power of a Python float would raise."""
    return value * value
