"""Nesterov's acceleration of cubic Newton."""

from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import Options
from .._driver.options import read_restart
from .._inputs import checks
from .._plans.minimize_call import MinimizeCall
from .._solvers.steps.accelerated_cubic import AcceleratedCubic
from .._solvers.steps.model_step import ModelStep
from .._solvers.steps.shift_rules import AdaptiveCubic, FixedCubic
from .._typing import Function
from .shared import minimize_method


@minimize_method
def accelerated_cubic_newton(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    L: float | None = None,
    restart: Literal["adaptive", "never"] | int | None = None,
    **options: Unpack[Options],
) -> MinimizeCall:
    """Minimise a convex function by cubic Newton steps with momentum [1]_.

    With L given, ``f - f* <= L |x0 - x*|^3 (4 / k)^3`` after k steps. That worst case is better
    than the one of `cubic_newton`, which on most problems is nevertheless faster. It takes no
    bounds or constraints.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the Hessian, for the exact scheme. By default it is estimated, f
        falls at every step, and f need not be convex.
    restart : {"adaptive", "never"} or int, optional
        Drop the momentum once f rises or the gradient has fallen fourfold, never, or after this
        many steps. Restarts give a linear rate on uniformly convex functions. The default is
        "never" with L, else "adaptive".
    %(shared)s

    References
    ----------
    .. [1] Yu. Nesterov, "Accelerating the cubic regularization of Newton's method on convex
       problems", Mathematical Programming 112, 2008.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipyx_methods import accelerated_cubic_newton
    >>> import numpy as np
    >>> result = minimize(lambda x: np.cosh(x - [1, 2]).sum(), [5, -3],
    ...                   method=accelerated_cubic_newton)
    >>> result.success, result.x.round(5)
    (True, array([1., 2.]))
    """
    L = None if L is None else checks.positive("L", L)
    period = read_restart(("never" if L else "adaptive") if restart is None else restart)
    prescribed = L is not None or restart is not None
    call = MinimizeCall(
        accelerated_cubic_newton, fun, x0, args, options, second_order=True, prescribed=prescribed
    )
    objective = call.problem
    if objective.box is not None or call.constraints:
        raise ValueError(
            "accelerated_cubic_newton takes no bounds or constraints; use cubic_newton."
        )
    if L:
        objective.prepare = None  # Hessians are needed at the extrapolated points only
    rule = FixedCubic(3 * L) if L else AdaptiveCubic(None)
    inner = ModelStep(objective, call.curvature.at, rule, call.memory())
    return call.using(AcceleratedCubic(objective, inner, L, period))
