"""`compare`."""

from __future__ import annotations  # so that `help` shows the names of types

import sys
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, minimize

from .._inputs import checks
from .._inputs.arrays import as_start
from .._inputs.box import read_pairs
from .._inputs.constraint_forms import listed
from .._methods.lbfgs import lbfgs
from .._typing import Function

COLUMNS = {
    "method": "{}",
    "outcome": "{}",
    "value": "{:.10g}",
    "gradient": "{:.1e}",
    "iterations": "{}",
    "f calls": "{}",
    "g calls": "{}",
    "H calls": "{}",
    "seconds": "{:.3g}",
}
CONSTRAINED_STAGES = ("sqp", "interior_point", "augmented_lagrangian")
SHOWN_STAGES = 6  # of one method, in its note
# SciPy's methods, by the derivatives that they take without a warning.
NO_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
NO_HESSIAN = (*NO_GRADIENT, "cg", "bfgs", "l-bfgs-b", "tnc", "slsqp")
# About how many n by n arrays SciPy's methods hold, as they do not check for room themselves.
SQUARES = {"bfgs": 5, "slsqp": 9, "nelder-mead": 2, "powell": 1, "cobyla": 4, "cobyqa": 12}


class Comparison:
    """`rows` has a dict for each method, and `results` maps each name to its result or error."""

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self.results: dict[str, OptimizeResult | Exception] = {}

    def _cells(self) -> list[list[str]]:
        body = [
            [
                "-" if row.get(name) is None else form.format(row[name])
                for name, form in COLUMNS.items()
            ]
            for row in self.rows
        ]
        return [list(COLUMNS), *body]

    def _notes(self) -> list[str]:
        notes = []
        for row in self.rows:
            # A table that was stored before release 0.3 has no stages.
            texts = _stages_note(row.get("stages", [])), row["note"]
            notes += [f"{row['method']}: {text}" for text in texts if text]
        return notes

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(f"{cell:{'<' if i < 2 else '>'}{widths[i]}}" for i, cell in enumerate(row))
            for row in cells
        ]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        rows = [
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(self._cells(), ["th"] + ["td"] * len(self.rows), strict=True)
        ]
        return f"<table>{''.join(rows)}</table>" + "".join(
            f"<p>{escape(n)}</p>" for n in self._notes()
        )


def _stages_note(stages: list[dict[str, Any]]) -> str:
    """Empty if all the steps were the method's own."""
    if not stages or (len(stages) == 1 and stages[0]["name"] not in CONSTRAINED_STAGES):
        return ""
    parts = [f"{stage['name']} {stage['nit']}" for stage in stages]
    if len(parts) > SHOWN_STAGES:
        parts[SHOWN_STAGES - 2 : -1] = [f"{len(parts) - SHOWN_STAGES + 1} more stages"]
    return f"iterations by stage: {', then '.join(parts)}."


class _Counted:
    def __init__(self, function: Function) -> None:
        self.function, self.calls = function, 0

    def __call__(self, *args: Any) -> Any:
        self.calls += 1
        return self.function(*args)


def compare(
    fun: Function,
    x0: ArrayLike,
    methods: Iterable[Function | str] | Mapping[str, Function | str] | None = None,
    *,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    disp: bool = True,
) -> Comparison:
    """Run several methods on one problem, and tabulate what each achieved and what it cost.

    Calls are counted here, and the gradient's max-norm (projected on the bounds) is measured here
    at each answer, so all rows mean the same. A method that raises gets a row that says so.
    Where another method has taken steps, a note under the table gives the stages.

    Parameters
    ----------
    methods : sequence or mapping, optional
        Our methods or their names, and SciPy's names. A mapping gives them labels. By default a
        few of each that suit the derivatives, bounds and constraints given.
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, options
        As for `scipy.optimize.minimize`.
    disp : bool
        Show the table: as HTML in a notebook, otherwise as text.

    Returns
    -------
    object
        Prints as the table. ``rows`` holds it as dicts, and ``results`` maps each label to the
        method's result, or to its exception.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> from scipyx_methods import compare, cubic_newton
    >>> table = compare(rosen, [-1.2, 1], jac=rosen_der, methods=[cubic_newton, "BFGS"], disp=False)
    >>> {label: result.success for label, result in table.results.items()}
    {'cubic_newton': True, 'BFGS': True}
    """
    start, constraints = as_start(x0), listed(constraints)
    box = read_pairs(bounds, start.size)
    problem = {"fun": checks.function("fun", fun), "jac": jac, "hess": hess, "hessp": hessp}
    shared = {
        "args": args,
        "bounds": box and Bounds(box.lower, box.upper),
        "constraints": constraints,
    }
    if methods is None:
        peers = ["L-BFGS-B"] + ["BFGS"] * (start.size <= 500 and box is None)
        if callable(hess or hessp) and jac and box is None:
            peers.append("trust-exact" if callable(hess) and start.size <= 2000 else "Newton-CG")
        methods = ["cubic_newton", "bfgs" if start.size <= 500 else "lbfgs"]
        methods += ["SLSQP", "trust-constr"] if constraints else peers
    table, options = Comparison(), checks.mapping("options", options)
    for label, method in _labelled(methods).items():
        row, result = _run(method, start, problem, shared | {"tol": tol, "options": dict(options)})
        if isinstance(result, OptimizeResult):
            row["gradient"] = _gradient_norm(result, problem, shared)
        table.rows.append({"method": label, **row})
        table.results[label] = result
    if disp:
        _show(table)
    return table


def _labelled(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        return {str(label): method for label, method in methods.items()}
    if not (callable(methods) or isinstance(methods, Iterable)):
        raise TypeError(f"methods must be a sequence or a mapping of methods, not {methods!r:.60}.")
    labelled: dict[str, Any] = {}
    for method in [methods] if isinstance(methods, str) or callable(methods) else methods:
        label = getattr(getattr(method, "func", method), "__name__", str(method))
        labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = method
    return labelled


def _run(
    method: Any, x0: Any, problem: dict[str, Any], rest: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    given = {name: _Counted(f) if callable(f) else f for name, f in problem.items()}
    counters = dict(given)
    if isinstance(method, str):
        if method.lower() in NO_HESSIAN:
            given.update(hess=None, hessp=None)
        if method.lower() in NO_GRADIENT and given["jac"] is not True:
            given["jac"] = None
        # SciPy ignores case, so "bfgs" is ours and "BFGS" is its own.
        method = getattr(import_module("scipyx_methods"), method, method)
    started, row = perf_counter(), dict[str, Any]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            _require_room(method, x0.size, given)
            result = minimize(x0=x0.copy(), method=method, **given, **rest)
        except Exception as error:
            result = error
    row["seconds"] = perf_counter() - started
    notes = list(dict.fromkeys(str(warning.message) for warning in caught))[:2]
    if isinstance(result, Exception):
        row["outcome"] = "error"
        notes.insert(0, f"{type(result).__name__}: {result}")
    else:
        row["outcome"] = "success" if result.success else "failure"
        row["value"], row["iterations"] = float(np.squeeze(result.fun)), result.get("nit")
        notes = notes if result.success else [str(result.message), *notes]
    row["stages"] = [] if isinstance(result, Exception) else result.get("stages", [])
    calls = {name: getattr(f, "calls", 0) for name, f in counters.items()}
    row["f calls"], row["g calls"] = calls["fun"], calls["fun" if problem["jac"] is True else "jac"]
    row["H calls"], row["note"] = calls["hess"] + calls["hessp"], " ".join(notes)
    return row, result


def _require_room(method: Any, n: int, given: dict[str, Any]) -> None:
    if isinstance(method, str):
        updates = not (callable(given["hess"]) or callable(given["hessp"]))
        squares = (SQUARES | {"trust-constr": 2 * updates}).get(method.lower(), 0)
        checks.fits_in_memory(squares * n * n, f"{method} with n = {n}", "Leave it out.")


def _gradient_norm(result: OptimizeResult, problem: dict[str, Any], shared: dict[str, Any]) -> Any:
    """With constraints only the method knows its multipliers, so its own figure is used."""
    if shared["constraints"]:
        return result.get("optimality")
    settings = {"jac": problem["jac"], "bounds": shared["bounds"], "finite_diff": "3-point"}
    try:
        return lbfgs(
            problem["fun"], result.x, shared["args"], maxiter=0, gtol=np.inf, **settings
        ).optimality
    except Exception:  # the answer may be NaN, or outside the domain
        return None


def _show(table: Comparison) -> None:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        import_module("IPython.display").display(table)
    else:
        print(table)
