"""The trust-region method on values alone."""

from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import Options
from .._inputs import checks
from .._solvers.constraints.sqp.options import SQPOptions
from .._typing import Function
from .shared import minimize_method

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall


@minimize_method
def derivative_free(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    initial_trust_radius: float | None = None,
    **options: Unpack[Options],
) -> "MinimizeCall":
    """Minimise a function that may be noisy, rounded or stepped, from its values alone.

    For simulations with up to about 20 variables. Each step minimises a quadratic model of the
    values already seen, in a trust region [1]_ [2]_. Once the model's errors show noise, the model
    is a regression, and the region stays wide enough for f to vary by far more than that [3]_.

    A run succeeds if, in a region across which f clearly rises, the model leaves no gain beyond
    the noise. The message gives that noise. ``x`` is the model's minimiser, and not the luckiest
    draw. ``jac`` and ``hess_inv`` are the model's. A given `jac` serves only `gtol` and
    ``result.jac``. With general constraints, or at a kink, the run goes on as in `bfgs`, and only
    there do the options for differences apply.

    Parameters
    ----------
    initial_trust_radius : float, optional
        The length of the first steps, in units of `x_scale`. By default 0.4 of each entry of `x0`,
        or 0.4 for a zero. COBYLA's ``rhobeg`` and COBYQA's ``initial_tr_radius`` mean the same.
    %(shared)s

    References
    ----------
    .. [1] M. J. D. Powell, "The BOBYQA algorithm for bound constrained optimization without
       derivatives", 2009.
    .. [2] A. R. Conn, K. Scheinberg and L. N. Vicente, "Introduction to Derivative-Free
       Optimization", 2009.
    .. [3] C. Cartis, J. Fiala, B. Marteau and L. Roberts, "Improving the flexibility and
       robustness of model-based derivative-free optimization solvers", 2019.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipyx_methods import derivative_free
    >>> def printed(x):
    ...     return round(5 + (x[0] - 3) ** 2 + 4 * (x[1] - 2) ** 2, 3)
    >>> result = minimize(printed, [1, 1], method=derivative_free)
    >>> result.success, result.x.round(1)
    (True, array([3., 2.]))
    """
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.quasi_newton import BFGS

    sqp = SQPOptions(second_order=False)
    call = MinimizeCall(
        derivative_free, fun, x0, args, options, second_order=False, sqp_options=sqp
    )
    n = call.problem.n
    checks.fits_in_memory(n**4, f"derivative_free with n = {n}", "Use lbfgs.")
    call.by_values = True
    if initial_trust_radius is not None:
        call.first_radius = checks.positive("initial_trust_radius", initial_trust_radius)
    elif "initial_tr_radius" in call.options:
        call.first_radius = checks.positive("initial_tr_radius", call.options["initial_tr_radius"])
    return call.using(call.along(BFGS(None, rescale=not call.prescribed), "weak-wolfe"))
