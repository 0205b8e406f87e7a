"""Newton's method with a non-monotone line search."""

from math import inf
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._inputs import checks
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.thresholds import NEWTON_DIRECTION
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall


@routine(Steps.NONMONOTONE)
@minimize_method
def nonmonotone_newton(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    max_direction_ratio: float = inf,
    min_cosine: float = 0.0,
    **options: Unpack[LineSearchOptions],
) -> "MinimizeCall":
    """Minimise a smooth function by Newton steps that may raise f for a while [1]_.

    A trial is compared with the largest of the last `memory` values (4 by default), so full
    steps survive in curved valleys. The default search is backtracking with ``shrink=0.5``.
    Where H is singular or indefinite, the direction is the minimiser of the quadratic model in a
    ball, and that step must lower f.

    Parameters
    ----------
    max_direction_ratio : float
        Use ``-g`` when the Newton direction d has ``|d| >= max_direction_ratio |g|``. The
        textbook value is 100. It depends on the units of f, so it is off by default.
    min_cosine : float
        Use ``-g`` when ``-g.d <= min_cosine |g| |d|``. The textbook value is 1e-4. It rejects
        good directions on badly scaled problems, so it is off by default.
    %(shared)s

    References
    ----------
    .. [1] L. Grippo, F. Lampariello and S. Lucidi, "A nonmonotone line search technique for
       Newton's method", SIAM Journal on Numerical Analysis 23, 1986.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from scipyx_methods import nonmonotone_newton
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess,
    ...                   method=nonmonotone_newton, options={"memory": 3})
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.newton_direction import NewtonDirection

    ratio = checks.positive("max_direction_ratio", max_direction_ratio, finite=False)
    cosine = 0.0 if min_cosine == 0 else checks.fraction("min_cosine", min_cosine)
    prescribed = ratio < inf or cosine > 0
    sqp_options = None if prescribed else SQPOptions(second_order=True)
    call = MinimizeCall(
        nonmonotone_newton,
        fun,
        x0,
        args,
        options,
        second_order=True,
        prescribed=prescribed,
        sqp_options=sqp_options,
    )
    direction = NewtonDirection(call.problem, call.curvature, ratio, cosine, call.prescribed)
    memory, shrink = NEWTON_DIRECTION.memory, NEWTON_DIRECTION.nonmonotone_shrink
    return call.using(call.along(direction, "backtracking", memory, shrink=shrink))
