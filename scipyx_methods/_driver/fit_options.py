"""Reads the options that the least-squares methods share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.arrays import as_steps, per_variable
from .._inputs.extra_args import unpack
from .._model.differences.stencil import SCHEMES, StepRule
from .._model.problem.loss import Loss
from .._solvers.stopping.tolerances import Tolerances
from .._typing import Array, Function
from .option_names import TOLERANCES


def read_tolerances(given: Mapping[str, Any]) -> Tolerances:
    """None turns a test off, as in SciPy, and "auto" leaves it to the default test."""
    if given.keys().isdisjoint(TOLERANCES):
        return Tolerances()
    values = {name: given.get(name, "auto") for name in TOLERANCES}
    if all(value is None for value in values.values()):
        raise ValueError("At least one of ftol, xtol and gtol must be set.")
    ftol, xtol, gtol = (
        None if value is None or value == "auto" else checks.nonnegative(name, value)
        for name, value in values.items()
    )
    return Tolerances(gtol, xtol=xtol, ftol=ftol)


def read_step_rule(jac: Any, options: Mapping[str, Any], n: int) -> StepRule:
    """As "2-point" is the default, it stands for forward differences, then central if needed."""
    scheme = None if jac is None or callable(jac) else checks.choice("jac", jac, SCHEMES)
    step = options.get("diff_step")
    relative = None if step is None else as_steps(step, n, "diff_step")
    return StepRule(None if scheme == "2-point" else scheme, None, relative)


def read_args(options: Mapping[str, Any], fun: Function | None = None) -> tuple[Any, ...]:
    return unpack(options.get("args", ()), fun)


def read_kwargs(options: Mapping[str, Any]) -> dict[str, Any]:
    return checks.mapping("kwargs", options.get("kwargs"))


def read_loss(options: Mapping[str, Any]) -> Loss | None:
    loss, f_scale = options.get("loss", "linear"), options.get("f_scale", 1.0)
    if isinstance(f_scale, str) and f_scale == "auto":
        raise ValueError("f_scale must be a number here. For f_scale='auto', use fit.")
    f_scale = checks.positive("f_scale", f_scale)
    return None if isinstance(loss, str) and loss == "linear" else Loss(loss, f_scale)


def read_scale(options: Mapping[str, Any], n: int, column_scaling: bool) -> Array | None:
    """The fixed metric of the steps, or None to take it from the Jacobian."""
    x_scale = options.get("x_scale")
    if x_scale is None:
        return None if column_scaling else np.ones(n)
    if isinstance(x_scale, str):
        checks.choice("x_scale", x_scale, ("jac",))
        return None
    try:
        return 1 / per_variable(x_scale, n, "x_scale")
    except TypeError as error:  # SciPy's is a ValueError
        raise ValueError(str(error)) from None


def read_solver(options: Mapping[str, Any]) -> str:
    """The `linear_solver` that `tr_solver` stands for."""
    if "tr_solver" not in options:
        return "auto"
    exact = checks.choice("tr_solver", options["tr_solver"], (None, "exact", "lsmr")) == "exact"
    return "direct" if exact else "krylov"
