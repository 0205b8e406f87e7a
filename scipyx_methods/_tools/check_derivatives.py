"""`check_derivatives`."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, issparse
from scipy.sparse.linalg import LinearOperator

from .._inputs import checks
from .._inputs.arrays import as_matrix, as_real, as_start, as_vector, precision_of
from .._inputs.box import Box, read_pairs
from .._inputs.calls import UserFunction
from .._model.differences.noise import measure_noise
from .._model.differences.stencil import displaced, parabola, two_sided
from .._typing import Array, Function, Solve

MOST_VARIABLES = 300  # beyond this, an even sample of them is checked
RUNGS = 7  # steps tried for each variable
SHOWN = 10
ENTRY_SIZE = 28  # the memory of a WrongEntry, in numbers


class WrongEntry(NamedTuple):
    name: str
    entry: tuple[int, ...]
    given: float
    expected: float


class DerivativeCheck(NamedTuple):
    """True if every entry agrees. Printing it gives `message`."""

    success: bool
    message: str
    wrong: list[WrongEntry]

    def __bool__(self) -> bool:
        return self.success

    def __repr__(self) -> str:
        return self.message


def _derivative(
    function: Solve, x: Array, j: int, eps: float, noise: Array | float, box: Box | None
) -> tuple[Array, Array]:
    """Column j of a Jacobian and its uncertainty, from the two steps that agree best."""
    size, value = abs(x[j]) or 1.0, function(x)
    steps = np.geomspace(1e-2 * max(size, 1.0), eps**0.4 * size, RUNGS)
    at = np.full(RUNGS, x[j])
    limits = None if box is None else Box(box.lower[j], box.upper[j])
    slopes, roundings = [], []
    for positions in zip(*two_sided(at, steps, limits), strict=True):
        a, b = (function(np.r_[x[:j], position, x[j + 1 :]]) for position in positions)
        to_a, to_b = np.array(positions) - x[j]
        slopes.append(parabola(a - value, to_a, b - value, to_b)[0])
        roundings.append(np.maximum(eps * (np.abs(a) + np.abs(b)), noise) / abs(to_a))
    errors = np.nan_to_num(
        np.abs(np.diff(slopes, axis=0)) + roundings[1:], nan=np.inf, posinf=np.inf
    )
    best = errors.argmin(axis=0), np.arange(value.size)
    return np.array(slopes[1:])[best], errors[best]


def _noise(function: Solve, x: Array, box: Box | None) -> Array | float:
    """A value's type does not show it: a wrapper may compute in fewer digits than it returns."""
    lengths = np.where(x == 0, 1.0, np.abs(x))
    with np.errstate(all="ignore"):
        found = measure_noise(lambda points: list(map(function, points)), x, lengths, box)
    return 0.0 if found is None else np.nan_to_num(found, posinf=0.0)


def _columns(
    matrix: Any, shape: tuple[int, int], name: str, wanted: Array
) -> Callable[[int], Array]:
    if not (issparse(matrix) or isinstance(matrix, LinearOperator)):
        dense = as_vector(matrix, shape[1], name) if shape[0] == 1 else matrix
        checks.fits_in_memory(shape[0] * wanted.size, f"{name}, copied,", "Return it sparse.")
        copies = as_matrix(dense, shape, name).T[wanted]  # later calls may reuse the buffer
        return dict(zip(wanted.tolist(), copies, strict=True)).__getitem__
    if matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {matrix.shape}.")
    matrix = csc_array(matrix) if issparse(matrix) else matrix
    return lambda j: np.ravel(matrix @ np.eye(1, shape[1], j)[0])


def check_derivatives(
    fun: Function,
    x: ArrayLike,
    jac: Function | bool | None = None,
    hess: Function | None = None,
    hessp: Function | None = None,
    args: Any = (),
    *,
    bounds: Any = None,
    rtol: float = 1e-5,
) -> DerivativeCheck:
    """Compare derivatives with finite differences at x, and name the entries that are wrong.

    Choose an x with no symmetry and no zeros, which can hide a mistake.

    Parameters
    ----------
    fun : callable
        A scalar objective, or a vector of residuals.
    x : array_like
    jac, hess, hessp, args, bounds
        As for `scipy.optimize.minimize`. For residuals, `jac` gives the Jacobian.
    rtol : float
        An entry is wrong if it is off by this share, beyond the error of the differences.

    Returns
    -------
    object
        True if all is well. ``message`` is a report, and ``wrong`` lists each bad entry with its
        ``name``, ``entry`` (the index), ``given`` and ``expected``.

    Examples
    --------
    The second entry of this gradient lacks a factor of 3.

    >>> from scipyx_methods import check_derivatives
    >>> check = check_derivatives(lambda x: x[0] ** 2 + x[1] ** 3, [0.7, 1.3],
    ...                           jac=lambda x: [2 * x[0], x[1] ** 2])
    >>> bool(check), [wrong.entry for wrong in check.wrong]
    (False, [(1,)])
    """
    at, rtol = as_start(x, "x"), checks.positive("rtol", rtol)
    n, box, args = (
        at.size,
        read_pairs(bounds, at.size),
        args if isinstance(args, tuple) else (args,),
    )
    if jac is None and hess is None and hessp is None:
        raise ValueError("Give at least one of jac, hess and hessp to check.")
    both = checks.function("fun", fun)
    if jac is True:
        fun, jac = partial(_part, both, 0), partial(_part, both, 1)
    values = UserFunction(fun, args, lambda v: as_real(v, "The value that fun returns").reshape(-1))
    first = values.raw(at)
    m, eps = values.convert(first).size, precision_of(first)
    variables = np.unique(np.linspace(0, n - 1, min(n, MOST_VARIABLES)).round().astype(int))
    variables = variables if box is None else variables[(box.lower < box.upper)[variables]]

    def mismatches(
        name: str, column: Callable[[int], Array], of: Solve, eps: float
    ) -> list[WrongEntry]:
        found, noise = list[WrongEntry](), _noise(of, at, box)
        for j in variables.tolist():
            with np.errstate(all="ignore"):
                given, (expected, error) = column(j), _derivative(of, at, j, eps, noise, box)
                agree = np.abs(given - expected) <= rtol * np.abs(expected) + 10 * error
            entries = ENTRY_SIZE * (len(found) + int((~agree).sum()))
            checks.fits_in_memory(
                entries, f"Listing what is wrong in {name}", "Try a smaller case."
            )
            for i in np.flatnonzero(~agree).tolist():
                entry = (j,) if name == "jac" and m == 1 else (i, j)
                found.append(WrongEntry(name, entry, float(given[i]), float(expected[i])))
        return found

    wrong, checked = [], []
    if jac is not None:
        slopes = UserFunction(checks.function("jac", jac), args, lambda v: as_vector(v, n, "jac"))
        given = slopes.raw(at)
        wrong += mismatches(
            "jac", _columns(given, (m, n), "What jac returns", variables), values, eps
        )
        checked.append("jac")
    if hess is not None or hessp is not None:
        if m != 1:
            raise ValueError("hess and hessp can be checked only for a scalar fun.")
        gradient: Solve
        if jac is None or wrong:  # a wrong gradient would condemn a right Hessian
            gradient, eps = partial(_gradient, values, eps, box), eps**0.6
        else:
            gradient, eps = slopes, precision_of(given)
        if hess is not None:
            matrix = checks.function("hess", hess)(at.copy(), *args)
            wrong += mismatches(
                "hess", _columns(matrix, (n, n), "What hess returns", variables), gradient, eps
            )
            checked.append("hess")
        if hessp is not None:
            product = UserFunction(checks.function("hessp", hessp), args, np.asarray)

            def column(j: int) -> Array:
                return as_vector(product.raw(at, np.eye(1, n, j)[0]), n, "What hessp returns")

            wrong += mismatches("hessp", column, gradient, eps)
            checked.append("hessp")
    return DerivativeCheck(not wrong, _report(checked, wrong, variables.size, n), wrong)


def _part(both: Function, index: int, *args: Any) -> Any:
    pair = both(*args)
    try:
        value, derivative = pair
    except (TypeError, ValueError):
        raise TypeError("With jac=True, fun must return (value, derivative).") from None
    return (value, derivative)[index]


def _gradient(values: Solve, eps: float, box: Box | None, x: Array) -> Array:
    """Without a search for the step, as it is called for every sample of the Hessian."""
    sides = two_sided(x, eps ** (1 / 3) * np.maximum(np.abs(x), 1e-2), box)
    a, b = (
        np.concatenate([values(p) for p in displaced(x, side, range(x.size))]) for side in sides
    )
    return parabola(a - (f := values(x)), sides[0] - x, b - f, sides[1] - x)[0]


def _report(checked: list[str], wrong: list[WrongEntry], count: int, n: int) -> str:
    scope = "" if count == n else f", in {count} of the {n} variables"
    if not wrong:
        return f"No mismatch with finite differences in {', '.join(checked)}{scope}."
    lines = [f"Entries that disagree with finite differences{scope}: {len(wrong)}"]
    for name in checked:
        own = [w for w in wrong if w.name == name]
        lines += [
            f"  {name}{list(w.entry)} is {w.given:.8g}, not {w.expected:.8g}" for w in own[:SHOWN]
        ]
        lines += [f"  and {len(own) - SHOWN} more in {name}"] * (len(own) > SHOWN)
    return "\n".join(lines)
