"""Newton's method with cubic regularisation."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._inputs import checks
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall
from .._driver.option_names import Options


@routine(Steps.CUBIC)
@minimize_method
def cubic_newton(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    M: float | None = None,
    M_update: Literal["adaptive", "doubling", "fixed"] = "adaptive",
    **options: Unpack[Options],
) -> "MinimizeCall":
    """Minimise a smooth function by cubic-regularised Newton steps.

    Each step is the global minimiser of ``g.s + s.H s / 2 + M |s|^3 / 6``. This is the method to
    try first when a Hessian is available or affordable.

    Parameters
    ----------
    M : float, optional
        The weight of the cubic term: its first value, or its only one. By default 1 for
        "doubling" and "fixed", and chosen from the problem for "adaptive".
    M_update : {"adaptive", "doubling", "fixed"}
        "adaptive" fits M to the last trial and, unless M is given, improves a trial with the
        factorisation at hand. "doubling" is the rule of [1]_: double M until f is below the model,
        and halve it after the step. "fixed" takes every step, and descends if M bounds the third
        derivative.
    %(shared)s

    References
    ----------
    .. [1] Yu. Nesterov and B. T. Polyak, "Cubic regularization of Newton method and its global
       performance", Mathematical Programming 108, 2006.

    Examples
    --------
    Derivatives that you leave out are taken by differences.

    >>> from scipy.optimize import minimize, rosen
    >>> from scipyx_methods import cubic_newton
    >>> result = minimize(rosen, [-1.2, 1], method=cubic_newton)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.model_step import ModelStep
    from .._solvers.steps.refine import HessianReuse
    from .._solvers.steps.shift_rules import AdaptiveCubic, DoublingCubic, FixedCubic, ShiftRule

    checks.choice("M_update", M_update, ("adaptive", "doubling", "fixed"))
    M = None if M is None else checks.positive("M", M)
    adaptive = M_update == "adaptive"
    tuned = adaptive and M is None
    sqp_options = SQPOptions(second_order=True) if tuned else None
    call = MinimizeCall(
        cubic_newton,
        fun,
        x0,
        args,
        options,
        second_order=True,
        prescribed=not tuned,
        sqp_options=sqp_options,
    )
    textbook = DoublingCubic if M_update == "doubling" else FixedCubic
    rule: ShiftRule = AdaptiveCubic(M) if adaptive else textbook(M or 1.0)
    refiner = None if call.prescribed else HessianReuse(call.problem)
    return call.using(ModelStep(call.problem, call.curvature.at, rule, call.memory(), refiner))
