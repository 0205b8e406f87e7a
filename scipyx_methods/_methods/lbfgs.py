"""The limited-memory BFGS method."""

from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._inputs import checks
from .._kernels.pairs import Pairs, usual_pairs
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.thresholds import LINE_SEARCH
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall

LARGEST_LBFGS_SQP = 200  # variables, up to which constraints are met by SQP with a full matrix


@routine(Steps.LBFGS, c1=(LINE_SEARCH.c1,), c2=(LINE_SEARCH.c2,))
@minimize_method
def lbfgs(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    maxcor: int | None = None,
    **options: Unpack[LineSearchOptions],
) -> "MinimizeCall":
    """Minimise a smooth function with the BFGS updates of the last few steps [1]_.

    The method to try first with a gradient and many variables. The default search is strong Wolfe.
    The matrix that is updated is ``s.y / y.y`` times the identity. If the variables prove to have
    different scales, a diagonal matrix [2]_ takes its place, unless an option such as
    `line_search` prescribes the steps.

    Parameters
    ----------
    maxcor : int, optional
        How many steps are kept. Memory and the work of a step are O(n * maxcor). By default it
        is 50, but no more than n or than fit in 8 MB, and at least 10.
    %(shared)s

    References
    ----------
    .. [1] J. Nocedal, "Updating quasi-Newton matrices with limited storage", Mathematics of
       Computation 35, 1980.
    .. [2] J. Ch. Gilbert and C. Lemaréchal, "Some numerical experiments with variable-storage
       quasi-Newton algorithms", Mathematical Programming 45, 1989.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipyx_methods import lbfgs
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=lbfgs,
    ...                   options={"maxcor": 5})
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.quasi_newton import LimitedBFGS

    pairs = None if maxcor is None else checks.count("maxcor", maxcor, least=1)
    sqp_options = SQPOptions(second_order=False, largest=LARGEST_LBFGS_SQP)
    call = MinimizeCall(lbfgs, fun, x0, args, options, second_order=False, sqp_options=sqp_options)
    n = call.problem.n
    call.maxcor = pairs = pairs or usual_pairs(n)
    checks.fits_in_memory(2 * pairs * n, f"maxcor = {pairs} with n = {n}", "Lower maxcor.")
    direction = LimitedBFGS(Pairs(n, pairs, scaled=call.rescales))
    return call.using(call.along(direction, "strong-wolfe"))
