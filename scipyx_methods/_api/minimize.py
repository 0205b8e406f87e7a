"""`minimize`."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._driver.option_names import ACCEPTED, STEPPING
from .._inputs import checks
from .._inputs.arrays import as_start
from .._inputs.constraint_forms import listed
from .._methods.shared import solve
from .._solvers.constraints.sqp.options import LARGEST_SQP
from .._typing import Function

# "bfgs" is missing, as that is SciPy's name too.
NAMES = """
cubic_newton lbfgs trust_region regularized_newton newton nonmonotone_newton conjugate_gradient
accelerated_cubic_newton steepest_descent gradient_mapping projected_gradient derivative_free
""".split()  # noqa: SIM905
SCIPY_NAMES = """
nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg trust-ncg
trust-exact trust-krylov
""".split()  # noqa: SIM905
ARGUMENTS = frozenset(
    ["args", "method", "jac", "hess", "hessp", "constraints", "tol", "callback", "options"]
)
SECOND_ORDER_OPTIONS = frozenset(["hess_sparsity", "linear_solver", "preconditioner"])
# Variables. Beyond these the matrix of BFGS takes longer to learn and to update than it saves.
LARGEST_BFGS = 200


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: Function | str | None = None,
    jac: Function | bool | str | None = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a function. A replacement for `scipy.optimize.minimize`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the number to minimise. It may return NaN where it is undefined.
    x0 : array_like
        The start.
    args : tuple, optional
        Further arguments of `fun` and its derivatives.
    method : callable or str, optional
        One of our methods, or its name. SciPy's names, "bfgs" among them, run SciPy's solvers.
        By default it is `cubic_newton` if there is a Hessian in any form, or if there are
        constraints on over 500 variables and a gradient. Otherwise it is `bfgs`, or `lbfgs` for
        over 200 variables (500 with constraints). An option that only another method has selects
        that one. A method that we chose may be finished by another, whenever that is faster.
    jac : callable, bool or str, optional
        The gradient, or True if `fun` returns it with the value. Without it, or with "2-point",
        "3-point" or "cs", it comes from finite differences.
    hess, hessp : callable, optional
        The Hessian ``hess(x, *args)``, dense or sparse, or its product ``hessp(x, v, *args)``.
    bounds : Bounds or sequence of (low, high), optional
        None is an open side. `fun` is never called outside them.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them, optional
        As in SciPy. They need no derivatives, and `x0` need not satisfy them.
    tol : float, optional
        Stop when no entry of the gradient exceeds this. By default a run stops when f can fall
        no further, whatever its units.
    callback : callable, optional
        Called after each iteration as ``callback(x)``, or ``callback(intermediate_result)`` if
        its argument has that name. Raise `StopIteration` in it to end the run.
    options : dict, optional
        Such as ``maxiter``, ``maxfun``, ``maxtime`` and ``disp``. Each method lists its own.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``jac``, ``success``, ``status``, ``message`` and the counts, as in
        SciPy. ``method`` names the method that ran, and ``stages`` lists all the solvers that did.
        See `cubic_newton` for the other fields.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from scipyx_methods import minimize
    >>> result = minimize(rosen, [-1.2, 1])
    >>> result.success, result.method, result.x.round(5)
    (True, 'bfgs', array([1., 1.]))
    """
    settings = checks.mapping("options", options)
    solver, jac = method, checks.strict_flag(jac)
    if method is None:
        constraints = listed(constraints)  # once, as it may be a generator
        x0, curved = as_start(x0), hess is not None or hessp is not None
        gradient = callable(jac) or jac is True
        solver = choose(x0.size, gradient, curved, bool(constraints), settings)
    elif isinstance(method, str) and method.lower() not in SCIPY_NAMES:
        solver = named(checks.choice("method", method, (*NAMES, *SCIPY_NAMES)))
    elif not (isinstance(method, str) or callable(method)):
        raise TypeError(f"method must be a name, a function or None, not {method!r:.60}.")
    inner: Any = getattr(solver, "func", solver)
    if not (callable(solver) and hasattr(inner, "option_names")):
        return scipy.optimize.minimize(
            fun, x0, args, solver, jac, hess, hessp, bounds, constraints, tol, callback, options
        )
    if "hess" not in inner.option_names:
        raise ValueError(f"method {inner.__name__} fits residuals: pass it to least_squares.")
    if isinstance(jac, str) and jac == "2-point":
        jac = False  # forward differences are the default, which may turn central
    given = {"jac": jac, "hess": hess, "hessp": hessp, "bounds": bounds, "tol": tol}
    given |= {"constraints": listed(constraints) or None, "callback": callback}
    # Only what was set is passed on, so that a `functools.partial` of a method keeps its own.
    given = {name: value for name, value in given.items() if value is not None} | settings
    if method is None:  # we chose it, so another may take over whenever that is faster
        result = solve(solver, False, fun, x0, args, given)
    else:
        result = solver(fun, x0, args, **given)
    result["method"] = inner.__name__
    return result


def is_ours(method: Any) -> bool:
    """Whether `minimize` runs one of our solvers for it."""
    if method is None or isinstance(method, str):
        return method is None or method in NAMES
    return hasattr(getattr(method, "func", method), "option_names")


def read_arguments(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """For a front end that passes them on. What is no argument of `minimize` is an option."""
    options = checks.mapping("options", keywords.get("options"))
    options |= {name: value for name, value in keywords.items() if name not in ARGUMENTS}
    given = {name: value for name, value in keywords.items() if name in ARGUMENTS}
    return given | {"jac": checks.strict_flag(given.get("jac")), "options": options}


@cache
def named(name: str) -> Any:
    return getattr(import_module(f".._methods.{name}", __package__), name)


def choose(
    n: int, gradient: bool, curved: bool, constrained: bool, options: Mapping[str, Any]
) -> Function:
    large = n > (LARGEST_SQP if constrained else LARGEST_BFGS)
    if not (options or large or curved):
        return named("bfgs")
    asked = {name for name, value in options.items() if value is not None}
    first = "lbfgs" if large else "bfgs"
    # Only a second-order method can use sparse rows, by the interior-point method.
    sparse = constrained and large and gradient and not asked & STEPPING
    if curved or sparse or asked & SECOND_ORDER_OPTIONS:
        first = "cubic_newton"
    if not (own := asked - ACCEPTED):
        return named(first)
    able = (method for method in map(named, (first, *NAMES)) if own <= method.option_names)
    return next(able, None) or named(first)
