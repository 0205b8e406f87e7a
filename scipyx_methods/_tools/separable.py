"""`separable`."""

from __future__ import annotations  # so that `help` shows the names of types

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array

from .._driver.options import read_step_rule
from .._inputs import checks
from .._inputs.arrays import as_array, as_real, as_start, precision_of
from .._inputs.box import Box, read_pairs
from .._inputs.calls import UserFunction
from .._model.differences.grouping import GroupedLayout, read_pattern
from .._model.differences.jacobian import JacobianDifferences
from .._model.differences.stencil import parabola, quotient, two_sided
from .._typing import Array, Function


class Separable:
    """What `separable` returns: a sum of terms, with derivatives by grouped differences."""

    def __init__(self, terms: Function, sparsity: Any, options: dict[str, Any]) -> None:
        self.terms, self.sparsity, self.options = checks.function("terms", terms), sparsity, options
        self._layouts: dict[int, GroupedLayout] = {}

    def fun(self, x: ArrayLike, *args: Any) -> Any:
        """The sum of the terms."""
        return as_array(self.terms(np.array(x), *args), "The values that terms returns").sum()

    def jac(self, x: ArrayLike, *args: Any) -> Array:
        """The gradient: two calls of `terms` for each group, and one more."""
        x, value, differences = self._prepare(x, args)
        with np.errstate(all="ignore"):
            return differences(x, value).T @ np.ones(value.size)

    def hess(self, x: ArrayLike, *args: Any) -> csr_array:
        """The sparse Hessian: about three calls for each group, and two for each pair of groups."""
        x, value, differences = self._prepare(x, args)
        with np.errstate(all="ignore"):
            differences.scheme = "2-point"
            # A curvature is best at eps^(1/4) of a length, and a slope at eps^(1/2) or eps^(1/3).
            slopes, stretch = differences(x, value), 1 / 4
            if not differences.checks_out(x, value, slopes):
                differences.scheme, stretch = "3-point", 1 / 12
                differences(x, value)
            steps = differences.steps(x)
            steps = steps * differences.eps**-stretch if differences.rule.automatic else steps
            layout = self._layouts[x.size]
            return _second_differences(differences.fun, layout, x, value, steps, differences.box)

    def _prepare(
        self, at: ArrayLike, args: tuple[Any, ...]
    ) -> tuple[Array, Array, JacobianDifferences]:
        x, name = as_start(at, "x"), "The values that terms returns"
        if x.size not in self._layouts:
            given = eye_array(x.size) if self.sparsity is None else self.sparsity
            self._layouts[x.size] = GroupedLayout(
                read_pattern(given, x.size, "sparsity"), "sparsity"
            )
        terms = UserFunction(self.terms, args, lambda value: as_real(value, name).reshape(-1))
        first = terms.raw(x)
        rule, box = read_step_rule(self.options, x.size), read_pairs(self.options["bounds"], x.size)
        differences = JacobianDifferences(
            terms, x, rule, box, precision_of(first), self._layouts[x.size]
        )
        return x, terms.convert(first), differences


def _second_differences(
    terms: UserFunction,
    layout: GroupedLayout,
    x: Array,
    value: Array,
    steps: Array,
    box: Box | None,
) -> csr_array:
    """Within a group each term sees one variable, so within two it sees one pair."""
    sides, n = two_sided(x, steps, box), x.size
    changes = layout.empty(value.size), layout.empty(value.size)
    for side, change in zip(sides, changes, strict=True):
        layout.fill(change, lambda xs: [terms(p) - value for p in xs], x, side, np.ones(n, bool))
    offsets = [layout.spread(side - x) for side in sides]
    diagonal = layout.total(parabola(changes[0], offsets[0], changes[1], offsets[1])[1])
    rows, columns, entries = [np.arange(n)], [np.arange(n)], [diagonal]
    for first, second in combinations(layout.groups, 2):
        shared, a, b = np.intersect1d(layout.rows[first], layout.rows[second], True, True)
        if not shared.size:
            continue
        a, b, mixed = first[a], second[b], np.zeros(shared.size)
        moving = layout.columns[np.r_[first, second]]
        for side, change, offset in zip(sides, changes, offsets, strict=True):
            corner = x.copy()
            corner[moving] = side[moving]
            twist = (terms(corner) - value)[shared] - change[a] - change[b]
            mixed += quotient(twist, 2 * offset[a] * offset[b])
        rows += [layout.columns[a], layout.columns[b]]
        columns += [layout.columns[b], layout.columns[a]]
        entries += [mixed, mixed]
    places = np.concatenate(rows), np.concatenate(columns)
    return csr_array((np.concatenate(entries), places), shape=(n, n))


def separable(
    terms: Function,
    sparsity: Any = None,
    *,
    bounds: Any = None,
    finite_diff: str = "3-point",
    eps: Any = None,
    finite_diff_rel_step: ArrayLike | None = None,
) -> Separable:
    """Derivatives of ``f = sum(terms(x))`` from its values, at a cost that does not grow with n.

    Variables that share no term are perturbed together.

    Parameters
    ----------
    terms : callable
        ``terms(x, *args)`` returns the vector of terms.
    sparsity : array_like or sparse matrix, optional
        Entry (i, j) is non-zero if term i depends on ``x[j]``. By default term i depends on
        ``x[i]`` alone.
    bounds : optional
        As for `scipy.optimize.minimize`. No difference step leaves them.
    finite_diff, eps, finite_diff_rel_step : optional
        The scheme for the gradient, and the steps, as for `cubic_newton`.

    Returns
    -------
    object
        With the methods ``fun``, ``jac`` and ``hess``, to be passed to `minimize`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import minimize, separable
    >>> targets = np.linspace(1, 2, 10_000)
    >>> f = separable(lambda x: np.exp(x) - targets * x)
    >>> result = minimize(f.fun, np.ones(10_000), jac=f.jac, hess=f.hess)
    >>> result.success, np.allclose(np.exp(result.x), targets)
    (True, True)
    """
    options = {
        "bounds": list(bounds) if isinstance(bounds, zip) else bounds,
        "finite_diff": finite_diff,
        "eps": eps,
        "finite_diff_rel_step": finite_diff_rel_step,
    }
    return Separable(terms, sparsity, options)
