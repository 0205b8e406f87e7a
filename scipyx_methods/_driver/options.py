"""Reads the options that the `minimize` methods share."""

from collections.abc import Mapping
from math import ceil, inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._inputs import checks
from .._inputs.arrays import as_steps, per_variable
from .._inputs.calls import as_product
from .._model.curvature.builder import Builder
from .._model.differences.stencil import SCHEMES, StepRule
from .._solvers.steps.line_search import SEARCHES, LineSearch
from .._solvers.steps.thresholds import LINE_SEARCH
from .._solvers.stopping.tolerances import Tolerances
from .._typing import Array
from .budget import Budget
from .option_names import (
    ACCEPTED,
    ALIASES,
    DEFAULT_MAXITER,
    STEPPING,
    TNC_ONLY,
    UNHONOURED,
    warn_caller,
    warn_unknown,
)

NELDER_MEAD_FATOL = 1e-4  # SciPy's default


def tidy(given: Mapping[str, Any], valid: frozenset[str], method: str) -> dict[str, Any]:
    """The options that are set, under our names. Unknown ones are warned about."""
    options = {name: value for name, value in given.items() if value is not None}
    if options.keys() <= valid:
        return options
    unknown = [name for name in given if name not in valid and name not in ACCEPTED]
    warn_unknown(unknown, valid, method)
    for name, default in UNHONOURED.items():
        if name in options and not np.array_equal(options[name], default):
            advice = "scipyx_methods.optimize.minimize honours it"
            warn_caller(f"{method} ignores the option {name}; {advice}.", OptimizeWarning)
    for alias, name in ALIASES.items():
        if alias in options:
            options.setdefault(name, options.pop(alias))
    if "eta" in options or not TNC_ONLY.isdisjoint(options):  # TNC writes -1 for "the default"
        for name in ("gtol", "xtol", "ftol"):
            if options.get(name) == -1:
                del options[name]
    return options


def needs_own_steps(options: Mapping[str, Any]) -> bool:
    """Whether an option is set that SQP could not honour."""
    return not STEPPING.isdisjoint(options) or options.get("linear_solver") == "krylov"


def read_tolerances(options: Mapping[str, Any], scale: Array | None) -> Tolerances:
    found = {
        name: checks.nonnegative(name, options[name])
        for name in ("tol", "gtol", "xtol", "xrtol", "ftol")
        if name in options
    }
    if "tol" in found:
        found.setdefault("gtol", found.pop("tol"))
    if found.get("xrtol") == 0:  # BFGS's default
        del found["xrtol"]
    norm = options.get("norm", inf)
    norm = norm if isinstance(norm, float) and abs(norm) == inf else checks.positive("norm", norm)
    simplex = None
    if "xatol" in options:  # fatol alone has always left the default test, which asks for more
        fatol = checks.nonnegative("fatol", options.get("fatol", NELDER_MEAD_FATOL))
        simplex = checks.nonnegative("xatol", options["xatol"]), fatol
    return Tolerances(
        **found,
        norm=norm,
        simplex=simplex,
        allowance=options.get("allowance"),
        scale=scale if found or simplex else None,
    )


def read_limit(options: Mapping[str, Any], name: str, default: float, least: int = 0) -> float:
    if (value := options.get(name)) is None:
        return default
    limit = checks.nonnegative(name, value)  # SciPy takes fractions too
    return inf if limit == inf else checks.count(name, ceil(limit), least)


def read_budget(options: Mapping[str, Any], n: int) -> Budget:
    return Budget(
        read_limit(options, "maxiter", max(DEFAULT_MAXITER, 200 * n)),
        read_limit(options, "maxfun", inf),
        checks.nonnegative("maxtime", options.get("maxtime", inf)),
    )


def read_step_rule(options: Mapping[str, Any], n: int) -> StepRule:
    scheme, jac = options.get("finite_diff"), options.get("jac")
    if scheme is not None:
        checks.choice("finite_diff", scheme, SCHEMES)
    elif isinstance(jac, str):  # only in a direct call, as `minimize` drops it
        scheme = checks.choice("jac", jac, SCHEMES)
    absolute, relative = options.get("eps"), options.get("finite_diff_rel_step")
    if absolute is not None and not callable(absolute):
        absolute = per_variable(absolute, n, "eps")
    if relative is not None:
        relative = as_steps(relative, n, "finite_diff_rel_step")
    return StepRule(scheme, absolute, relative)


def read_builder(options: Mapping[str, Any], n: int, scale: Array | None) -> Builder:
    solver = options.get("linear_solver", "auto")
    checks.choice("linear_solver", solver, ("auto", "direct", "krylov"))
    if "preconditioner" not in options:
        return Builder(n, solver)
    if solver == "direct":
        raise ValueError("preconditioner has no use with linear_solver='direct'.")
    apply = as_product(options["preconditioner"], n, "preconditioner")
    return Builder(n, solver, apply if scale is None else lambda v: apply(v / scale) / scale)


def read_line_search(
    options: Mapping[str, Any], kind: str, shrink: float = 0.5, c2: float = LINE_SEARCH.c2
) -> tuple[LineSearch, float | None]:
    """The search, given the method's defaults, and the user's first trial step."""
    search = LineSearch(
        checks.choice("line_search", options.get("line_search", kind), SEARCHES),
        checks.fraction("c1", options.get("c1", LINE_SEARCH.c1)),
        checks.fraction("c2", options.get("c2", c2)),
        checks.fraction("shrink", options.get("shrink", shrink)),
    )
    if search.c1 >= search.c2 and (search.kind.endswith("wolfe") or "c2" in options):
        raise ValueError(
            f"'c1' and 'c2' do not satisfy '0 < c1 < c2 < 1': {search.c1}, {search.c2}."
        )
    first = options.get("initial_step", 1.0 if search.kind == "fixed" else None)
    return search, None if first is None else checks.positive("initial_step", first)


def read_restart(restart: Any) -> float:
    """The period between restarts, with 0 for the adaptive rule."""
    if isinstance(restart, str):
        return 0 if checks.choice("restart", restart, ("adaptive", "never")) == "adaptive" else inf
    if restart is None or isinstance(restart, bool):
        return 0 if restart else inf
    return checks.count("restart", restart, least=1)
