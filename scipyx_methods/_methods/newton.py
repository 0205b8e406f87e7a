"""Newton's method with a line search."""

from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.thresholds import NEWTON_DIRECTION
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall


@routine(Steps.NEWTON)
@minimize_method
def newton(
    fun: Function, x0: ArrayLike, args: Any = (), **options: Unpack[LineSearchOptions]
) -> "MinimizeCall":
    """Minimise a smooth function by a line search along ``-H^-1 g`` [1]_.

    The default search is backtracking from a full step with ``shrink=0.8``. Where H is singular
    or indefinite, the direction is the minimiser of the quadratic model in a ball instead.

    Parameters
    ----------
    %(shared)s

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd edition, 2006, chapter 3.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from scipyx_methods import newton
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess,
    ...                   method=newton)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.newton_direction import NewtonDirection

    sqp_options = SQPOptions(second_order=True)
    call = MinimizeCall(newton, fun, x0, args, options, second_order=True, sqp_options=sqp_options)
    direction = NewtonDirection(call.problem, call.curvature, prescribed=call.prescribed)
    return call.using(
        call.along(direction, "backtracking", shrink=NEWTON_DIRECTION.monotone_shrink)
    )
