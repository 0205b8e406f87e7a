"""Makes a public method of the function that builds its parts.

That function returns a `Call` with its stepper. The method runs a plan on it, and shows the options
that all methods share in its signature and docstring.
"""

import inspect
from collections.abc import Callable
from functools import partial, update_wrapper
from math import inf
from types import FunctionType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_args

from scipy.optimize import OptimizeResult

from .._outcome import Outcome
from .._routine.fit.gate import FitGate
from .._routine.fit.short_path import fit_routinely
from .._routine.minimize.gate import Gate
from .._routine.minimize.short_path import minimize_routinely
from .._routine.minimize.steps import Steps
from .._typing import Function

if TYPE_CHECKING:
    from .._plans.fit_call import FitCall
    from .._plans.minimize_call import MinimizeCall

Arguments = ParamSpec("Arguments")
Method = TypeVar("Method", bound=Function)

_BUILDERS: dict[Function, Function] = {}

LINE_SEARCH_OPTIONS = """\
line_search : {"backtracking", "weak-wolfe", "strong-wolfe", "brent", "fixed"}, optional
    How the step length is found.
initial_step : float, optional
    The first trial length of each search, or the length of a fixed step.
c1, c2 : float, optional
    The constants of the Armijo condition (1e-4) and of the Wolfe curvature condition.
shrink : float, optional
    The factor by which backtracking shortens a step.
"""

SHARED_OPTIONS = """\
fun, x0, args, jac, hess, hessp, bounds, constraints, callback, tol
    As for `scipy.optimize.minimize`, which passes them on. `tol` sets `gtol`.
gtol : float, optional
    Stop when the gradient's norm is at most this. If no tolerance is given, a run stops when a
    Newton step would change x or f by a negligible amount. That test does not depend on the
    units of f. It may call `fun` far from the iterates, within the bounds.
norm : float, optional
    The order of the norm for `gtol`; the max-norm by default.
xtol : float, optional
    Stop when neither the last step nor all that is left moves a variable by more than this. For
    a variable under 1 in size, it is a share of that size.
ftol : float, optional
    Stop when neither the last step nor all that is left lowers f by more than this share of f,
    or of its fall if that is less. With many variables, 1e-9 saves calls and needs no units.
maxiter, maxfun : int, optional
    Limits on iterations (20000, or 200 n if that is more) and on calls of `fun` (none).
    If a first-order method reaches the default limit, another may finish the run beyond it.
    `maxfun` also counts the calls for finite differences, so ``result.jac`` may be NaN.
maxtime : float, optional
    A limit in seconds. It holds from the first call, inside differences too.
memory : int, optional
    How many past values a trial is compared with; 1 is monotone.
x_scale : array_like, optional
    The typical size of each variable. Steps are measured in ``x / x_scale``.
finite_diff : {"2-point", "backward", "3-point", "cs"}, optional
    The scheme for missing derivatives. By default forward, then central near the end.
eps : array_like or callable, optional
    An absolute difference step, or a function of x that gives one.
finite_diff_rel_step : array_like, optional
    A difference step relative to ``abs(x)``. By default steps adapt to the function.
hess_sparsity : array_like or sparse matrix, optional
    The pattern of the Hessian, so that many of its columns are differenced at once.
linear_solver : {"auto", "direct", "krylov"}, optional
    Factorise the Hessian, or iterate on its products. By default its form and size decide.
preconditioner : callable, LinearOperator or matrix, optional
    Applies a positive definite approximation of the inverse Hessian. It selects "krylov".
workers : int, map-like callable or concurrent.futures.Executor, optional
    Evaluates the points of a finite difference in parallel.
disp : bool or int, optional
    True prints a summary, and 2 also a row for each iteration.
return_all, history : bool, optional
    Keep every iterate in ``result.allvecs``, or a record of each in ``result.history``.
progress : bool, optional
    Show a progress bar. It needs tqdm.
"""

RETURNS = """
Returns
-------
OptimizeResult
    With ``x``, ``fun``, ``jac``, ``success``, ``status`` (a `Status`), ``message``, ``nit``,
    ``optimality``, the counts of calls, and ``hess_inv`` if the method holds a matrix. Bounds add
    ``active_mask``, and constraints add ``multipliers`` and ``constr_violation``.

    ``stages`` lists the solvers that ran. Another takes over only at a stall, at a constraint, or
    at the default `maxiter`. If an option such as `line_search` asks for the textbook's steps,
    another only ever helps it off a saddle.
"""


FIT_OPTIONS = """\
fun, x0, jac, bounds, loss, f_scale, diff_step, args, kwargs, verbose, callback
    As for `scipy.optimize.least_squares`. With ``jac="2-point"``, differences turn central
    near the end if forward ones are too coarse.
constraints : constraint or sequence of constraints, optional
    As for `scipy.optimize.minimize`. x0 need not satisfy them. Once one is in the way, the steps
    are those of Gauss and Newton within SQP, whatever the method. The result then has
    ``multipliers`` and ``constr_violation``, and status -3 means that they look infeasible.
ftol, xtol, gtol : float, None or "auto"
    SciPy's tests. Unless one of them is a number, the test is that the Gauss-Newton step, or
    its gain, is negligible, which depends on the units of neither x nor the residuals. That
    test may call `fun` far from the iterates, within the bounds.
x_scale : array_like or "jac", optional
    The typical size of each variable, or "jac" to take it from the columns of the Jacobian.
max_nfev, maxfun, maxiter : int, optional
    Limits on calls of `fun` without differences (5000 + 100 n), with them, and on iterations.
maxtime : float, optional
    A limit in seconds. It holds from the first call, inside differences too.
jac_sparsity : array_like or sparse matrix, optional
    The pattern of the Jacobian, so that many of its columns are differenced at once.
tr_solver : {"exact", "lsmr"}, optional
    Factorise, or iterate on products with the Jacobian. By default its type decides.
tr_options : dict, optional
    Accepted for SciPy's sake; it tunes only SciPy's solvers.
workers : int, map-like callable or concurrent.futures.Executor, optional
    Evaluates the points of a finite difference in parallel.
memory : int, optional
    How many past costs a trial is compared with; 1, the default, is monotone.
history : bool, optional
    Keep a record of each iteration in ``result.history``.
progress : bool, optional
    Show a progress bar. It needs tqdm.

Returns
-------
OptimizeResult
    With the fields and statuses of `scipy.optimize.least_squares`, the iterations ``nit``, and
    ``ncalls``, the calls of `fun` including differences. Status -1 means no progress.
    ``stages`` lists the solvers that ran.
"""


def _method(
    build: Callable[Arguments, Any], method: Function, shared_text: str
) -> Callable[Arguments, OptimizeResult]:
    """Makes `method` look like `build`, with ``**options`` spelt out for `help` and `inspect`."""
    update_wrapper(method, build)
    signature = inspect.signature(build)
    *own, rest = signature.parameters.values()
    (options,) = get_args(rest.annotation)
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        for name in options.__annotations__
    ]
    attributes = vars(method)
    attributes["gate"] = None  # until it declares a routine stage
    attributes["option_names"] = frozenset(p.name for p in own + shared if p.kind == p.KEYWORD_ONLY)
    # `help` would spell out each ArrayLike in hundreds of characters.
    plain = [p.replace(annotation=p.empty) for p in (*own, *shared, rest)]
    attributes["__signature__"] = inspect.Signature(plain, return_annotation=OptimizeResult)
    method.__annotations__ = build.__annotations__ | {"return": OptimizeResult}
    if method.__doc__ is not None:  # absent under python -OO
        text = LINE_SEARCH_OPTIONS * ("line_search" in options.__annotations__) + shared_text
        method.__doc__ = inspect.cleandoc(method.__doc__).replace("%(shared)s", text.rstrip())
    method.__module__ = "scipyx_methods"  # pickles then name the public path
    _BUILDERS[method] = build
    return method


def minimize_method(
    build: Callable[Arguments, "MinimizeCall"],
) -> Callable[Arguments, OptimizeResult]:
    def method(fun: Function, x0: Any, args: Any = (), **options: Any) -> OptimizeResult:
        return solve(method, True, fun, x0, args, options)

    return _method(build, method, SHARED_OPTIONS + RETURNS)


def routine(steps: Steps, **usual: tuple[Any, ...]) -> Callable[[Method], Method]:
    """Declares that the routine solver takes a method's steps, as long as its options are usual.

    Those are the defaults of its own keywords, unless `usual` lists the values of an option. A
    plain call then never runs the method's body, which gives the general solver the same steps.
    """

    def declare(method: Any) -> Any:
        method.gate = Gate(steps, method.option_names, _defaults(method) | usual)
        return method

    return declare


def routine_fit(method: Method) -> Method:
    """The same for a least-squares method, whose steps must be Levenberg and Marquardt's."""
    attributes = vars(method)
    attributes["gate"] = FitGate(attributes["option_names"], _defaults(method))
    return method


def gate_of(method: Any) -> FitGate:
    """Of a method that has declared a routine fit, for a front end with its own path to that."""
    return method.gate


def _defaults(method: Any) -> dict[str, tuple[Any, ...]]:
    return {name: (value,) for name, value in (method.__wrapped__.__kwdefaults__ or {}).items()}


def solve(
    method: Any, named: bool, fun: Function, x0: Any, args: Any, options: dict[str, Any]
) -> OptimizeResult:
    """By one of our `minimize` methods. `named` says that the user asked for it."""

    def plan(
        fun: Any, x0: Any, args: Any, options: Any, steps: Steps | None, outcome: Outcome | None
    ) -> OptimizeResult:
        from .._plans.minimize import run_minimize  # here, as most calls never need it

        return run_minimize(method.__wrapped__(fun, x0, args, **options), named, steps, outcome)

    if method.gate is None:
        return plan(fun, x0, args, options, None, None)
    return minimize_routinely(method.__name__, method.gate, named, plan, fun, x0, args, options)


def least_squares_method(
    build: Callable[Arguments, "FitCall"],
) -> Callable[Arguments, OptimizeResult]:
    def method(
        fun: Function, x0: Any, jac: Any = "2-point", bounds: Any = (-inf, inf), **options: Any
    ) -> OptimizeResult:
        return solve_fit(method, True, fun, x0, jac, bounds, options)

    return _method(build, method, FIT_OPTIONS)


def solve_fit(
    method: Any, named: bool, fun: Any, x0: Any, jac: Any, bounds: Any, options: Any
) -> OptimizeResult:
    """By one of our least-squares methods."""

    def plan(
        fun: Any,
        x0: Any,
        jac: Any,
        sides: Any,
        options: Any,
        admitted: bool,
        outcome: Outcome | None,
    ) -> OptimizeResult:
        from .._plans.least_squares import run_least_squares  # here, as most calls never need it

        call = method.__wrapped__(fun, x0, jac, sides, **options)
        return run_least_squares(call, named, admitted, outcome)

    if method.gate is None:
        return plan(fun, x0, jac, bounds, options, False, None)
    return fit_routinely(method.gate, plan, fun, x0, jac, bounds, options)


def builder_of(method: Function) -> Function | None:
    """For a front end that runs its own plan. None unless it is our method, or a partial of one."""
    if type(method) is partial and (build := builder_of(method.func)) is not None:
        return partial(build, *method.args, **method.keywords)
    return _BUILDERS.get(method) if isinstance(method, FunctionType) else None
