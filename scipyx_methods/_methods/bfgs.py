"""The BFGS method."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._inputs.arrays import as_matrix
from .._kernels import kernels
from .._routine.minimize.steps import Steps
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.thresholds import LINE_SEARCH
from .._typing import Function
from .shared import minimize_method, routine

if TYPE_CHECKING:
    from .._plans.minimize_call import MinimizeCall
from .._driver.option_names import LineSearchOptions


@routine(Steps.BFGS, c1=(LINE_SEARCH.c1,), c2=(LINE_SEARCH.c2,))
@minimize_method
def bfgs(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    hess_inv0: ArrayLike | None = None,
    **options: Unpack[LineSearchOptions],
) -> "MinimizeCall":
    """Minimise a smooth function with the BFGS approximation of the inverse Hessian [1]_.

    The method to try first with a gradient at best, and up to some hundreds of variables. A step
    costs O(n^2). The default search is weak Wolfe. Without `hess_inv0`, the first step is along
    ``-g`` and the first matrix is ``s.y / y.y`` times the identity. Unless an option such as
    `line_search` prescribes the steps, the first 50 of them go on to rescale that matrix, much
    as in `lbfgs`. Later ones scale the whole matrix up if they show it to be too small.

    Parameters
    ----------
    hess_inv0 : array_like, optional
        The first inverse Hessian, positive definite. It is then updated without rescaling.
    %(shared)s

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd edition, 2006, chapter 6.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> from scipyx_methods import bfgs
    >>> result = minimize(rosen, [-1.2, 1], method=bfgs, bounds=[(None, 0.5), (0, None)])
    >>> result.success, result.x.round(5)
    (True, array([0.5 , 0.25]))
    """
    # Here, as the routine stage needs none of them.
    from .._plans.minimize_call import MinimizeCall
    from .._solvers.steps.quasi_newton import BFGS

    sqp_options = SQPOptions(second_order=False)
    call = MinimizeCall(bfgs, fun, x0, args, options, second_order=False, sqp_options=sqp_options)
    n, initial = call.problem.n, None
    checks.fits_in_memory(
        n * n * (1 if hess_inv0 is None else 3), f"bfgs with n = {n}", "Use lbfgs."
    )
    if hess_inv0 is not None:
        initial = np.empty((n, n))
        kernels.symmetrize(as_matrix(hess_inv0, (n, n), "hess_inv0"), initial)
        if not kernels.cholesky(initial, 0.0, np.empty((n, n))):
            raise ValueError("'hess_inv0' matrix isn't positive definite.")
        initial /= 1.0 if call.scale is None else np.outer(call.scale, call.scale)
        if call.sqp_options is not None:
            sqp_options.initial = np.linalg.inv(initial)
    return call.using(
        call.along(BFGS(initial, rescale=initial is None and call.rescales), "weak-wolfe")
    )
