"""The Levenberg-Marquardt method."""

from math import inf
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._typing import Function
from .shared import least_squares_method, routine_fit

if TYPE_CHECKING:
    from .._plans.fit_call import FitCall
from .._driver.option_names import LineSearchFitOptions


@routine_fit
@least_squares_method
def levenberg_marquardt(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str | None = "2-point",
    bounds: Any = (-inf, inf),
    *,
    geodesic: bool = True,
    **options: Unpack[LineSearchFitOptions],
) -> "FitCall":
    """Minimise a sum of squares by the steps that minimise ``|F + J s|^2 + alpha |D s|^2``.

    By default D holds the column norms of J, and alpha follows the ratio of actual to predicted
    gain [1]_. Giving `line_search` selects the other classical form: D is the identity, the step
    comes from conjugate gradients, and alpha starts at ``10 + |F|^2 / 2``, rises by 10 after a
    step length below 1e-3 and halves after a full step.

    Parameters
    ----------
    geodesic : bool
        In the default form, bend a step that falls short to follow the curvature of F [2]_.
    %(shared)s

    References
    ----------
    .. [1] J. J. Moré, "The Levenberg-Marquardt algorithm: implementation and theory", 1978.
    .. [2] M. K. Transtrum and J. P. Sethna, "Improvements to the Levenberg-Marquardt algorithm
       for nonlinear least-squares minimization", arXiv:1201.5885, 2012.

    Examples
    --------
    >>> from scipyx_methods import least_squares, levenberg_marquardt
    >>> def residuals(x):
    ...     return [10 * (x[1] - x[0] ** 2), 1 - x[0]]
    >>> result = least_squares(residuals, [-1.2, 1], method=levenberg_marquardt)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.fit_call import FitCall
    from .._solvers.steps.gauss_newton_direction import DampedDirection
    from .._solvers.steps.geodesic import Geodesic
    from .._solvers.steps.model_step import ModelStep
    from .._solvers.steps.shift_rules import TrustRadius

    searching = options.get("line_search") is not None
    method = levenberg_marquardt
    call = FitCall(
        method, fun, x0, jac, bounds, options, column_scaling=not searching, prescribed=not geodesic
    )
    if searching:
        return call.using(call.along(DampedDirection(call.curvature.at), "backtracking"))
    refiner = None if call.prescribed else Geodesic(call.problem)
    return call.using(
        ModelStep(call.problem, call.curvature.at, TrustRadius(), call.memory(), refiner)
    )
