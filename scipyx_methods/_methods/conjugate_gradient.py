"""Nonlinear conjugate gradients."""

from math import inf
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.option_names import LineSearchOptions
from .._inputs import checks
from .._plans.minimize_call import MinimizeCall
from .._solvers.steps.gradient_directions import BETAS, ConjugateGradient
from .._typing import Function
from .shared import minimize_method


@minimize_method
def conjugate_gradient(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    beta: Literal["fletcher-reeves", "polak-ribiere", "hager-zhang"] | None = None,
    restart: Literal["never"] | int | None = None,
    **options: Unpack[LineSearchOptions],
) -> MinimizeCall:
    """Minimise a smooth function along ``-g + beta d``, where d is the last direction [1]_.

    It needs only a few vectors of memory. The default search is strong Wolfe with ``c2=0.3``.

    Parameters
    ----------
    beta : {"fletcher-reeves", "polak-ribiere", "hager-zhang"}, optional
        The formula for beta; by default Polak and Ribière's, kept from being negative. Hager and
        Zhang's is kept above ``0.4 g_old.d / d.d``. With exact searches on a quadratic, all three
        follow `linear_cg`.
    restart : int or "never", optional
        Go back to ``-g`` after this many steps. That also happens if the direction does not
        descend and, unless this is "never", by Powell's test ``|g.g_old| >= g.g / 2``.
    %(shared)s

    References
    ----------
    .. [1] W. W. Hager and H. Zhang, "A survey of nonlinear conjugate gradient methods", Pacific
       Journal of Optimization 2, 2006.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipyx_methods import conjugate_gradient
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, method=conjugate_gradient,
    ...                   options={"beta": "hager-zhang"})
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    prescribed = beta is not None or restart is not None
    rule = checks.choice("beta", "polak-ribiere" if beta is None else beta, BETAS)
    never = isinstance(restart, str) and checks.choice("restart", restart, ("never",)) == "never"
    period = inf if restart is None or never else checks.count("restart", restart, least=1)
    call = MinimizeCall(
        conjugate_gradient, fun, x0, args, options, second_order=False, prescribed=prescribed
    )
    return call.using(
        call.along(ConjugateGradient(rule, period, not never), "strong-wolfe", c2=0.3)
    )
