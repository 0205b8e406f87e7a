"""Nonlinear conjugate gradients."""

from math import inf
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from .._driver.options import LineSearchOptions
from .._inputs import checks
from .._plans.minimize_call import MinimizeCall
from .._steps.gradient_directions import BETAS, ConjugateGradient
from .._typing import Function
from .shared import minimize_method


@minimize_method
def conjugate_gradient(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    beta: Literal["fletcher-reeves", "polak-ribiere", "hager-zhang"] = "polak-ribiere",
    restart: int | None = None,
    **options: Unpack[LineSearchOptions],
) -> MinimizeCall:
    """Minimise a smooth function along ``-g + beta d``, where d is the last direction [1]_.

    It needs only a few vectors of memory. The default search is strong Wolfe with ``c2=0.3``.

    Parameters
    ----------
    beta : {"fletcher-reeves", "polak-ribiere", "hager-zhang"}
        The formula for beta. With exact searches on a quadratic, all three follow `linear_cg`.
    restart : int, optional
        Go back to ``-g`` after this many steps. That also happens when successive gradients
        are far from orthogonal, or the direction does not descend.
    %(shared)s

    References
    ----------
    .. [1] W. W. Hager and H. Zhang, "A survey of nonlinear conjugate gradient methods", Pacific
       Journal of Optimization 2, 2006.
    """
    checks.choice("beta", beta, BETAS)
    period = inf if restart is None else checks.count("restart", restart, least=1)
    call = MinimizeCall(conjugate_gradient, fun, x0, args, options, second_order=False)
    return call.using(call.along(ConjugateGradient(beta, period), "strong-wolfe", c2=0.3))
