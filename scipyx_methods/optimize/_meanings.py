"""What each of SciPy's names of methods means: one row for each."""

from collections.abc import Callable, Mapping
from math import inf, sqrt
from typing import Any, NamedTuple

from .._outcome import Allowance
from .._typing import EPS

Options = Mapping[str, Any]
Ending = tuple[int, str]  # SciPy's status and message

ROOT_EPS = sqrt(EPS)
AIM = Allowance().aim
LOOSEST_AIM = 1e-2  # whatever the tolerance, a run wins all but this share of the fall


def _aim(looseness: float) -> float:
    """A tolerance on f that is so many times the default one loosens the estimate as much."""
    return min(AIM * max(looseness, 1.0), LOOSEST_AIM)


def _by_simplex(o: Options) -> Allowance:
    looseness = min(o["fatol"] / 1e-4, min(o["xatol"] / 1e-4, 1e4) ** 2)
    return Allowance(fatol=o["fatol"], xatol=o["xatol"], aim=_aim(looseness))


def _by_move(name: str, default: float) -> Callable[[Options], Allowance]:
    return lambda o: Allowance(fatol=inf, xatol=o[name], aim=_aim(min(o[name] / default, 1e4) ** 2))


def _by_gain(default: float, absolute: bool, relative: bool) -> Callable[[Options], Allowance]:
    def allowance(o: Options) -> Allowance:
        ftol = default if o["ftol"] < 0 else o["ftol"]  # TNC writes -1 for the default
        fatol, frtol = ftol if absolute else 0.0, ftol if relative else 0.0
        return Allowance(fatol=fatol, frtol=frtol, aim=_aim(ftol / default))

    return allowance


class Endings(NamedTuple):
    converged: Ending = 0, "Optimization terminated successfully."
    maxiter: Ending = 1, "Maximum number of iterations has been exceeded."
    maxfun: Ending = 1, "Maximum number of function evaluations has been exceeded."
    stalled: Ending = 2, "Desired error not necessarily achieved due to precision loss."
    undefined: Ending = 3, "NaN result encountered."
    infeasible: Ending = 4, "Inequality constraints incompatible"
    stopped: Ending = 99, "`callback` raised `StopIteration`."
    target: Ending = 1, "The target objective function value has been reached"


class Meaning(NamedTuple):
    options: Options  # with SciPy's defaults, but None for its limits
    tol: tuple[str, ...]  # the options that `tol` sets
    order: int  # of the derivatives that it uses
    fields: tuple[str, ...]  # of a result, beyond the usual ones
    endings: Endings = Endings()
    allowance: Callable[[Options], Allowance] = lambda o: Allowance()  # but for its `gtol`
    gtol: float = -1.0  # its default, if it has that test
    bounded: bool = False
    constrained: bool = False


def _options(tuning: str, **defaults: Any) -> Options:
    """Those that are listed first have no default that matters here."""
    return dict.fromkeys(["disp", *tuning.split()]) | defaults


_DIFFERENCED = "finite_diff_rel_step workers"
_BY_VALUES = Endings(maxiter=(2, Endings().maxiter[1]), stalled=(2, "The steps have stalled."))
_GRADIENTS = _options(f"maxiter return_all c1 c2 {_DIFFERENCED}", gtol=1e-5, norm=inf, eps=ROOT_EPS)
_TRUST_REGION = Meaning(
    _options(
        "maxiter return_all initial_trust_radius eta inexact workers subproblem_maxiter",
        gtol=1e-4,
        max_trust_radius=1000.0,
    ),
    ("gtol",),
    2,
    ("jac", "njev", "nhev", "hess"),
    Endings(stalled=(2, "A bad approximation caused failure to predict improvement.")),
    gtol=1e-4,
)
_FROM_COBYLA = "Return from COBYLA because "
_COBYLA_CALLS = 3, f"{_FROM_COBYLA}the objective function has been evaluated MAXFUN times."
_TNC_CALLS = 3, "Max. number of function evaluations reached"
_SLSQP_STALL = 8, "Positive directional derivative for linesearch"
_CONSTR_LIMIT = 0, "The maximum number of function evaluations is exceeded."
_CONSTR_FAILURE = 4, "Constraint violation exceeds 'gtol', or no step makes progress."

MEANINGS = {
    "nelder-mead": Meaning(
        _options("maxiter maxfev return_all initial_simplex adaptive", xatol=1e-4, fatol=1e-4),
        ("xatol", "fatol"),
        0,
        ("final_simplex",),
        _BY_VALUES,
        _by_simplex,
        bounded=True,
    ),
    "powell": Meaning(
        _options("maxiter maxfev return_all direc xtol", ftol=1e-4),
        ("xtol", "ftol"),
        0,
        ("direc",),
        _BY_VALUES,
        _by_gain(1e-4, absolute=False, relative=True),
        bounded=True,
    ),
    "cg": Meaning(_GRADIENTS, ("gtol",), 1, ("jac", "njev"), gtol=1e-5),
    "bfgs": Meaning(
        {**_GRADIENTS, "xrtol": 0, "hess_inv0": None},
        ("gtol",),
        1,
        ("jac", "njev", "hess_inv"),
        gtol=1e-5,
    ),
    "newton-cg": Meaning(
        _options("maxiter return_all c1 c2 workers", xtol=1e-5, eps=ROOT_EPS),
        ("xtol",),
        2,
        ("jac", "njev", "nhev"),
        Endings(maxiter=(1, f"Warning: {Endings().maxiter[1]}")),
        _by_move("xtol", 1e-5),
    ),
    "l-bfgs-b": Meaning(
        _options(
            f"maxiter maxfun maxcor maxls iprint {_DIFFERENCED}",
            ftol=1e7 * EPS,
            gtol=1e-5,
            eps=1e-8,
        ),
        ("ftol", "gtol"),
        1,
        ("jac", "njev", "hess_inv"),
        Endings(
            (0, "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH"),
            (1, "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT"),
            (1, "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT"),
            (2, "ABNORMAL:"),
            (2, "ABNORMAL:"),
        ),
        _by_gain(1e7 * EPS, absolute=True, relative=True),
        gtol=1e-5,
        bounded=True,
    ),
    "tnc": Meaning(
        _options(
            "maxfun scale offset mesg_num maxCGit eta stepmx accuracy minfev rescale "
            + _DIFFERENCED,
            ftol=-1,
            xtol=-1,
            gtol=-1,
            eps=1e-8,
        ),
        ("xtol", "ftol", "gtol"),
        1,
        ("jac",),
        Endings(
            (1, "Converged (|f_n-f_(n-1)| ~= 0)"),
            _TNC_CALLS,
            _TNC_CALLS,
            (4, "Linear search failed"),
            (6, "Unable to progress"),
            stopped=(7, "User requested end of minimization"),
        ),
        _by_gain(ROOT_EPS, absolute=True, relative=True),
        gtol=1e-2 * sqrt(ROOT_EPS),
        bounded=True,
    ),
    "cobyla": Meaning(
        _options("maxiter catol", tol=1e-4, rhobeg=1.0, f_target=-inf),
        ("tol",),
        0,
        ("maxcv",),
        Endings(
            (0, f"{_FROM_COBYLA}the trust region radius reaches its lower bound."),
            _COBYLA_CALLS,
            _COBYLA_CALLS,
            (7, f"{_FROM_COBYLA}rounding errors are becoming damaging."),
            (-2, f"{_FROM_COBYLA}the objective function is NaN/+Inf."),
            (0, "Did not converge to a solution satisfying the constraints."),
            (30, f"{_FROM_COBYLA}the callback function requested termination"),
            (1, f"{_FROM_COBYLA}the target function value is achieved."),
        ),
        _by_move("tol", 1e-4),
        bounded=True,
        constrained=True,
    ),
    "cobyqa": Meaning(
        _options(
            "maxiter maxfev feasibility_tol scale",
            final_tr_radius=1e-6,
            initial_tr_radius=1.0,
            f_target=-inf,
        ),
        ("final_tr_radius",),
        0,
        ("maxcv",),
        Endings(
            (0, "The lower bound for the trust-region radius has been reached"),
            (6, "The maximum number of iterations has been exceeded"),
            (5, "The maximum number of function evaluations has been exceeded"),
            (-2, "The steps have stalled."),
            (-2, "NaN result encountered."),
            (0, "The constraints are not satisfied."),
            (3, "The callback requested to stop the optimization procedure"),
        ),
        _by_move("final_tr_radius", 1e-6),
        bounded=True,
        constrained=True,
    ),
    "slsqp": Meaning(
        _options(f"maxiter {_DIFFERENCED}", ftol=1e-6, eps=ROOT_EPS, iprint=1),
        ("ftol",),
        1,
        ("jac", "njev", "multipliers"),
        Endings(
            (0, "Optimization terminated successfully"),
            (9, "Iteration limit reached"),
            (9, "Iteration limit reached"),
            _SLSQP_STALL,
            _SLSQP_STALL,
        ),
        _by_gain(1e-6, absolute=True, relative=False),
        bounded=True,
        constrained=True,
    ),
    "trust-constr": Meaning(
        _options(
            "maxiter verbose barrier_tol sparse_jacobian initial_constr_penalty initial_tr_radius "
            "initial_barrier_parameter initial_barrier_tolerance factorization_method "
            + _DIFFERENCED,
            xtol=1e-8,
            gtol=1e-8,
        ),
        ("xtol", "gtol", "barrier_tol"),
        2,
        ("njev", "nhev"),
        Endings(
            (1, "`gtol` termination condition is satisfied."),
            _CONSTR_LIMIT,
            _CONSTR_LIMIT,
            _CONSTR_FAILURE,
            _CONSTR_FAILURE,
            (4, "Constraint violation exceeds 'gtol'."),
            (3, Endings().stopped[1]),
        ),
        _by_move("xtol", 1e-8),
        gtol=1e-8,
        bounded=True,
        constrained=True,
    ),
    **dict.fromkeys(["dogleg", "trust-ncg", "trust-exact", "trust-krylov"], _TRUST_REGION),
}
