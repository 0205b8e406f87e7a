"""`for_shgo`."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._inputs import checks
from .._typing import Function


class ShgoMethod:
    def __init__(self, method: Function, options: dict[str, Any]) -> None:
        self.method, self.options = checks.function("method", method), options

    def __call__(self, *args: Any, **options: Any) -> OptimizeResult:
        return self.method(*args, **(self.options | options))

    def lower(self) -> str:
        """The key under which `shgo` lists the arguments of a custom method."""
        return "_custom"


def for_shgo(method: Function, **options: Any) -> ShgoMethod:
    """Wrap a method for ``scipy.optimize.shgo(minimizer_kwargs={"method": ...})``.

    `shgo` calls ``method.lower()``, which a function lacks. Use the wrapper there only: given an
    object with that method, ``lmfit.minimize`` silently runs Nelder-Mead.

    Parameters
    ----------
    method : callable
        One of the methods for `scipy.optimize.minimize`.
    **options
        Its options. Give them here, as `shgo` strips all but ``ftol`` from its own.

    Examples
    --------
    >>> from scipy.optimize import rosen, shgo
    >>> from scipyx_methods import bfgs, for_shgo
    >>> shgo(rosen, [(-2, 2)] * 2, minimizer_kwargs={"method": for_shgo(bfgs)}).x.round(4)
    array([1., 1.])
    """
    return ShgoMethod(method, options)
