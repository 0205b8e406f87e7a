"""Steepest descent."""

from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._inputs import checks
from .._plans.minimize_call import MinimizeCall
from .._solvers.steps.gradient_directions import SteepestDescent
from .._typing import Function
from .shared import minimize_method


@minimize_method
def steepest_descent(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    scaling: Literal["none", "normalized", "bb1", "bb2"] | None = None,
    **options: Unpack[LineSearchOptions],
) -> MinimizeCall:
    """Minimise a smooth function by a line search along ``-g / theta``.

    The default search is backtracking, with a `memory` of 10 for the two-point scalings.

    Parameters
    ----------
    scaling : {"none", "normalized", "bb1", "bb2"}, optional
        theta is 1, ``|g|``, ``s.y / s.s`` or ``y.y / s.y`` [1]_, where s is the last step and y
        the change in g. The last two use ``|g|`` at first, and whenever ``s.y <= 0``. With a
        fixed step, "none" is Euler's method on the gradient flow. The default is "bb2".
    %(shared)s

    References
    ----------
    .. [1] J. Barzilai and J. M. Borwein, "Two-point step size gradient methods", IMA Journal of
       Numerical Analysis 8, 1988.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipyx_methods import steepest_descent
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=steepest_descent)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    prescribed = scaling is not None
    rule = checks.choice(
        "scaling", "bb2" if scaling is None else scaling, ("none", "normalized", "bb1", "bb2")
    )
    call = MinimizeCall(
        steepest_descent, fun, x0, args, options, second_order=False, prescribed=prescribed
    )
    memory = 10 if rule.startswith("bb") else 1
    return call.using(call.along(SteepestDescent(rule), "backtracking", memory))
