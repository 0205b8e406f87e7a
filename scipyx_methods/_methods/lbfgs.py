"""The limited-memory BFGS method."""

from typing import Any, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._inputs import checks
from .._plans.minimize_call import MinimizeCall
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.quasi_newton import LimitedBFGS
from .._typing import Function
from .shared import minimize_method

LARGEST_LBFGS_SQP = 200  # variables, up to which constraints are met by SQP with a full matrix
# More pairs save calls, until they outgrow the processor's cache and cost more to read than a call.
FEWEST_PAIRS, MOST_PAIRS, PAIR_BYTES = 10, 50, 8_000_000


@minimize_method
def lbfgs(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    maxcor: int | None = None,
    **options: Unpack[LineSearchOptions],
) -> MinimizeCall:
    """Minimise a smooth function with the BFGS updates of the last few steps [1]_.

    The method to try first with a gradient and many variables. The default search is strong Wolfe.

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

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipyx_methods import lbfgs
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=lbfgs,
    ...                   options={"maxcor": 5})
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    pairs = None if maxcor is None else checks.count("maxcor", maxcor, least=1)
    sqp_options = SQPOptions(second_order=False, largest=LARGEST_LBFGS_SQP)
    call = MinimizeCall(lbfgs, fun, x0, args, options, second_order=False, sqp_options=sqp_options)
    n = call.problem.n
    pairs = pairs or max(min(MOST_PAIRS, n, PAIR_BYTES // (16 * n)), FEWEST_PAIRS)
    checks.fits_in_memory(2 * pairs * n, f"maxcor = {pairs} with n = {n}", "Lower maxcor.")
    return call.using(call.along(LimitedBFGS(n, pairs), "strong-wolfe"))
