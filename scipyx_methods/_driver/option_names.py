"""The names and types of the options that methods share, and of those that only SciPy uses."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from math import inf
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._typing import Array, Function


class Options(TypedDict, total=False):
    jac: Function | bool | str | None
    hess: Any
    hessp: Function | None
    bounds: Any
    constraints: Any
    callback: Function | None
    tol: float | None
    gtol: float | None
    norm: float | None
    xtol: float | None
    ftol: float | None
    maxiter: float | None
    maxfun: float | None
    maxtime: float | None
    memory: int | None
    x_scale: ArrayLike | None
    finite_diff: Literal["2-point", "backward", "3-point", "cs"] | None
    eps: ArrayLike | Callable[[Array], ArrayLike] | None
    finite_diff_rel_step: ArrayLike | None
    hess_sparsity: Any
    linear_solver: Literal["auto", "direct", "krylov"] | None
    preconditioner: Any
    workers: Any
    disp: bool | int | None
    return_all: bool | None
    history: bool | None
    progress: bool | None


class SearchOptions(TypedDict, total=False):
    line_search: Literal["backtracking", "weak-wolfe", "strong-wolfe", "brent", "fixed"] | None
    initial_step: float | None
    c1: float | None
    c2: float | None
    shrink: float | None


class LineSearchOptions(Options, SearchOptions, total=False):
    pass


DEFAULT_MAXITER = 20_000  # or 200 n, if that is more
# Other spellings, from SciPy's own methods.
ALIASES = {"maxfev": "maxfun", "verbose": "disp"}
TNC_ONLY = frozenset(
    ["scale", "offset", "mesg_num", "maxCGit", "stepmx", "accuracy", "minfev", "rescale"]
)
# Options that only tune one of SciPy's methods. Code that still passes them is not in error.
TUNING = TNC_ONLY | frozenset(
    """
    c1 c2 hess_inv0 maxcor maxls iprint eta initial_trust_radius max_trust_radius inexact
    subproblem_maxiter barrier_tol sparse_jacobian initial_constr_penalty initial_tr_radius
    initial_barrier_parameter initial_barrier_tolerance factorization_method fatol adaptive
    initial_simplex direc rhobeg catol f_target feasibility_tol final_tr_radius
    """.split()  # noqa: SIM905
)
# Of those, the ones that change its answer, with the values at which they do not.
UNHONOURED: dict[str, Any] = {"initial_simplex": None, "f_target": -inf}
STEPPING = frozenset([*SearchOptions.__annotations__, "memory", "preconditioner"])
# The shared options that ask for the textbook's steps. c1 and c2 alone only tune a search, as they
# do in SciPy.
PRESCRIBING = ("line_search", "initial_step", "shrink", "memory")
ACCEPTED = TUNING | {*ALIASES, "xrtol", "xatol", "allowance"}  # the last is from `optimize`


Tolerance = float | Literal["auto"] | None
TOLERANCES = ("ftol", "xtol", "gtol")


class FitOptions(TypedDict, total=False):
    constraints: Any
    ftol: Tolerance
    xtol: Tolerance
    gtol: Tolerance
    x_scale: ArrayLike | Literal["jac"] | None
    loss: str | Function
    f_scale: float
    diff_step: ArrayLike | None
    tr_solver: Literal["exact", "lsmr"] | None
    tr_options: Mapping[str, Any] | None
    jac_sparsity: Any
    max_nfev: float | None
    verbose: int
    args: Any
    kwargs: Mapping[str, Any] | None
    callback: Function | None
    workers: Any
    maxiter: float | None
    maxfun: float | None
    maxtime: float | None
    memory: int | None
    history: bool | None
    progress: bool | None


class LineSearchFitOptions(FitOptions, SearchOptions, total=False):
    pass


def warn_unknown(names: list[str], valid: Collection[str], method: str) -> None:
    for name in names:
        nearest = get_close_matches(name, list(valid), n=1, cutoff=0.5)
        advice = f"; did you mean {nearest[0]!r}?" if nearest else f". See help({method})."
        if name == "options":
            advice = ". Pass its entries as keywords."
        warn_caller(f"Unknown solver options: {name}. {method} ignores it{advice}", OptimizeWarning)


def known_options(options: dict[str, Any], solver: Any) -> dict[str, Any]:
    """The others are warned about once, although a search for a start makes several fits."""
    valid = getattr(solver, "option_names", options.keys())
    if unknown := sorted(options.keys() - valid):
        warn_unknown(unknown, valid, solver.__name__)
    return {name: value for name, value in options.items() if name in valid}


def warn_caller(message: str, category: type[Warning]) -> None:
    """At the nearest frame that is neither ours nor SciPy's."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("scipyx_methods.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
