"""Newton's method with Levenberg's shift."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import Options
from .._inputs import checks
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall


@routine(Steps.SHIFT)
@minimize_method
def regularized_newton(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    gamma: float | None = None,
    gamma_update: Literal["adaptive", "fixed"] = "adaptive",
    **options: Unpack[Options],
) -> "MinimizeCall":
    """Minimise a smooth function by the steps ``-(H + gamma I)^-1 g`` [1]_.

    Parameters
    ----------
    gamma : float, optional
        The shift: its first value, by default chosen from the problem, or its only one, by
        default 1.
    gamma_update : {"adaptive", "fixed"}
        "adaptive" follows the ratio of actual to predicted gain. A "fixed" shift is raised, for
        one step, only if the matrix is not positive definite or f does not fall.
    %(shared)s

    References
    ----------
    .. [1] K. Levenberg, "A method for the solution of certain non-linear problems in least
       squares", Quarterly of Applied Mathematics 2, 1944.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from scipyx_methods import regularized_newton
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess,
    ...                   method=regularized_newton)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.model_step import ModelStep
    from .._solvers.steps.shift_rules import AdaptiveShift

    fixed = checks.choice("gamma_update", gamma_update, ("adaptive", "fixed")) == "fixed"
    if gamma is not None:
        gamma = 0.0 if gamma == 0 else checks.positive("gamma", gamma)
    elif fixed:
        gamma = 1.0
    sqp_options = SQPOptions(second_order=True) if gamma is None else None
    call = MinimizeCall(
        regularized_newton,
        fun,
        x0,
        args,
        options,
        second_order=True,
        prescribed=gamma is not None,
        sqp_options=sqp_options,
    )
    rule = AdaptiveShift(gamma, fixed)
    return call.using(ModelStep(call.problem, call.curvature.at, rule, call.memory()))
