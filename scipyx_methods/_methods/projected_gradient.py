"""The gradient projection method."""

from functools import partial
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._plans.minimize_call import MinimizeCall
from .._solvers.constraints.projected.surface import OnConstraints
from .._solvers.steps.gradient_directions import SteepestDescent
from .._typing import Function
from .shared import minimize_method


@minimize_method
def projected_gradient(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    restore: bool = True,
    **options: Unpack[LineSearchOptions],
) -> MinimizeCall:
    """Minimise a smooth function subject to ``c(x) = 0``, along the projected gradient [1]_.

    The direction is ``-(I - A' (A A')^-1 A) g``, where A is the Jacobian of c and may lose rank.
    A fixed step multiplies just that. A search, by default backtracking with a `memory` of 10,
    starts from the Barzilai-Borwein length. ``result.multipliers`` solve ``g = A' multipliers``.
    It takes bounds, but no inequality constraints.

    Parameters
    ----------
    restore : bool
        Bring x0 and every trial back to the constraints by Newton steps, so that f is evaluated
        only there (differences aside). Without it the iterates drift off at second order.
    %(shared)s

    References
    ----------
    .. [1] J. B. Rosen, "The gradient projection method for nonlinear programming. Part II",
       Journal of the Society for Industrial and Applied Mathematics 9, 1961.

    Examples
    --------
    The lowest point of a plane on the unit circle:

    >>> from scipy.optimize import minimize
    >>> from scipyx_methods import projected_gradient
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> result = minimize(lambda x: -3 * x[0] - 4 * x[1], [1, 0], method=projected_gradient,
    ...                   constraints=circle)
    >>> result.success, result.x.round(5)
    (True, array([0.6, 0.8]))
    """
    surface = partial(OnConstraints, restore=bool(restore))
    call = MinimizeCall(
        projected_gradient,
        fun,
        x0,
        args,
        options,
        second_order=False,
        prescribed=not restore,
        constrain=surface,
    )
    objective = call.problem
    if isinstance(objective, OnConstraints):
        limits = objective.constraints.limits
        if (limits.lower < limits.upper).any():
            raise ValueError("projected_gradient takes only equality constraints; use bfgs.")
    fixed = call.options.get("line_search") == "fixed"
    direction = SteepestDescent("none" if fixed else "bb2", expand=True)
    return call.using(call.along(direction, "backtracking", memory=10))
