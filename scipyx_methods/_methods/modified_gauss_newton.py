"""Nesterov's modified Gauss-Newton method."""

from math import inf
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import FitOptions
from .._inputs import checks
from .._plans.fit_call import FitCall
from .._solvers.steps.geodesic import Geodesic
from .._solvers.steps.model_step import ModelStep
from .._solvers.steps.norm_step import NormStep
from .._solvers.steps.residual_rules import ModifiedGaussNewton
from .._typing import Function
from .shared import least_squares_method


@least_squares_method
def modified_gauss_newton(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str | None = "2-point",
    bounds: Any = (-inf, inf),
    *,
    M: float | None = None,
    M_update: Literal["adaptive", "fixed"] = "adaptive",
    residual_norm: float = 2,
    **options: Unpack[FitOptions],
) -> FitCall:
    """Minimise the norm of F by the steps that minimise ``|F + J s| + M |s|^2 / 2`` [1]_.

    The norm is not squared. It falls at every step, and quadratically near a regular root.

    Parameters
    ----------
    M : float, optional
        The weight of the proximal term: its first value, or its only one (by default 1). If M is
        given or fixed, s is measured in the units of x unless `x_scale` says otherwise.
    M_update : {"adaptive", "fixed"}
        "adaptive" fits M to the last trial. A "fixed" M is raised, for one step, only if the
        norm would not fall.
    residual_norm : {2, 1, inf}
        1 gives least absolute deviations and inf the minimax fit. ``result.cost`` is half the
        square of the norm. These two work with a dense Jacobian.
    %(shared)s

    References
    ----------
    .. [1] Yu. Nesterov, "Modified Gauss-Newton scheme with worst case guarantees for global
       performance", Optimization Methods and Software 22, 2007.

    Examples
    --------
    The least absolute deviations from a constant give the median, which ignores the outlier.

    >>> from scipyx_methods import least_squares, modified_gauss_newton
    >>> result = least_squares(lambda x: x - [1, 2, 3, 4, 100], [0],
    ...                        method=modified_gauss_newton, residual_norm=1)
    >>> result.success, result.x.round(5)
    (True, array([3.]))
    """
    fixed = checks.choice("M_update", M_update, ("adaptive", "fixed")) == "fixed"
    M = (1.0 if fixed else None) if M is None else checks.positive("M", M)
    order = checks.choice("residual_norm", residual_norm, (1, 2, inf))
    method = modified_gauss_newton
    call = FitCall(
        method,
        fun,
        x0,
        jac,
        bounds,
        options,
        column_scaling=M is None,
        order=order,
        prescribed=M is not None,
    )
    residuals = call.problem
    residuals.strictly_monotone = True
    if order == 2:
        rule = ModifiedGaussNewton(M, fixed, plain=residuals.loss is None)
        refiner = None if call.prescribed else Geodesic(residuals)
        return call.using(ModelStep(residuals, call.curvature.at, rule, call.memory(), refiner))
    if residuals.loss is not None:
        raise ValueError("loss applies only with residual_norm=2.")
    return call.using(NormStep(residuals, M, fixed, call.memory()))
