"""The Gauss-Newton method."""

from math import inf
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchFitOptions
from .._plans.fit_call import FitCall
from .._solvers.steps.gauss_newton_direction import GaussNewtonDirection
from .._typing import Function
from .shared import least_squares_method


@least_squares_method
def gauss_newton(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str | None = "2-point",
    bounds: Any = (-inf, inf),
    **options: Unpack[LineSearchFitOptions],
) -> FitCall:
    """Minimise a sum of squares by a line search along the minimiser of ``|F + J s|`` [1]_.

    Where that is not unique, the shortest is taken. The default search is backtracking. From a
    poor start `levenberg_marquardt` is much more reliable.

    Parameters
    ----------
    %(shared)s

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd edition, 2006, chapter 10.

    Examples
    --------
    >>> from scipyx_methods import gauss_newton, least_squares
    >>> def residuals(x):
    ...     return [10 * (x[1] - x[0] ** 2), 1 - x[0]]
    >>> result = least_squares(residuals, [-1.2, 1], method=gauss_newton)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    call = FitCall(gauss_newton, fun, x0, jac, bounds, options, column_scaling=False)
    return call.using(call.along(GaussNewtonDirection(call.curvature.at), "backtracking"))
