"""Newton's method in a trust region."""

from math import inf
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._inputs import checks
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.thresholds import TRUST_RADIUS
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall
from .._driver.option_names import Options

TNC_DEFAULT = -1  # what that method writes for a default


@routine(Steps.TRUST_REGION, eta=(TRUST_RADIUS.accept_ratio, TNC_DEFAULT), initial_tr_radius=())
@minimize_method
def trust_region(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    initial_trust_radius: float | None = None,
    max_trust_radius: float = inf,
    eta: float = TRUST_RADIUS.accept_ratio,
    **options: Unpack[Options],
) -> "MinimizeCall":
    """Minimise a smooth function by Newton steps within a ball.

    Each step is the global minimiser of the quadratic model in the ball [1]_, which `x_scale`
    turns into an ellipsoid.

    Parameters
    ----------
    initial_trust_radius : float, optional
        The first radius. By default three Newton steps, or ten gradient steps where Newton's
        does not serve, and at most ``max(norm(x0), 1)``.
    max_trust_radius : float
        No step is longer than this.
    eta : float
        A step is accepted if it gains this share of what the model predicts; below 0.25.
    %(shared)s

    References
    ----------
    .. [1] J. J. Moré and D. C. Sorensen, "Computing a trust region step", SIAM Journal on
       Scientific and Statistical Computing 4, 1983.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from scipyx_methods import trust_region
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess,
    ...                   method=trust_region, options={"max_trust_radius": 0.5})
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.model_step import ModelStep
    from .._solvers.steps.shift_rules import TrustRadius

    sqp_options = SQPOptions(second_order=True)
    call = MinimizeCall(
        trust_region, fun, x0, args, options, second_order=True, sqp_options=sqp_options
    )
    radius = initial_trust_radius
    if radius is None:
        radius = call.options.get("initial_tr_radius")  # trust-constr's spelling
    radius = None if radius is None else checks.positive("initial_trust_radius", radius)
    largest = checks.positive("max_trust_radius", max_trust_radius, finite=False)
    if radius is not None and radius > largest:
        raise ValueError("initial_trust_radius must not exceed max_trust_radius.")
    eta = TRUST_RADIUS.accept_ratio if eta == TNC_DEFAULT else checks.nonnegative("eta", eta)
    if eta >= 0.25:
        raise ValueError(f"eta must be below 0.25, not {eta}.")
    call.prescribed |= largest < inf
    root = call.problem.n**0.5  # the box of SQP must fit in the ball
    sqp_options.first_step, sqp_options.any_step = (radius or inf) / root, largest / root
    rule = TrustRadius(radius, largest, eta)
    return call.using(ModelStep(call.problem, call.curvature.at, rule, call.memory()))
