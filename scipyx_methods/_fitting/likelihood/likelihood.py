"""The user's negative log-likelihood, as a function of the vector that a solver sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._inputs.arrays import as_real, split_mask
from ..._typing import Array, Function
from ..estimates.names import FIXED_PLACE, Layout, require_known


class Likelihood:
    """A class, so that it can be sent to a process. `free` and `form` are those of `Arguments`."""

    def __init__(
        self, nll: Function, jac: Any, args: tuple[Any, ...], layout: Layout, free: Array, form: str
    ) -> None:
        self.nll, self.jac, self.args = nll, jac, args
        self.layout, self.free, self.form = layout, free, form
        self.size, self.first_total = 0, 0.0  # of the terms
        self.first: dict[bytes, Any] = {}  # what it has returned at the start, until that is asked
        self.changed = ""  # what is wrong, once the terms have changed in number

    def call(self, function: Function, theta: Array, *extra: Any) -> Any:
        values = self.layout.values(theta)
        if self.form == "keywords":
            return function(*extra, **values)
        array = np.array(list(values.values()), float)
        return function(array if self.form == "listed" else array[0], *extra, *self.args)

    def begin(self, theta: Array) -> tuple[Array, Array]:
        """The terms at the start, and which of them are not masked."""
        try:
            self.first = {theta.tobytes(): [returned := self.call(self.nll, theta)]}
        except (IndexError, AttributeError) as error:
            if self.form == "listed":
                error.add_note("With a Series as start, nll gets an array. A dict gives keywords.")
            raise
        terms, mask = split_mask(self._split(returned)[0])
        terms = as_real(terms, "What nll returns")
        if not terms.size:
            raise ValueError("nll returns no terms.")
        self.size, self.first_total = terms.size, float(terms.sum())
        return terms, np.ones(terms.shape, bool) if mask is None else ~mask

    def _split(self, returned: Any) -> tuple[Any, Any]:
        if self.jac is not True:
            return returned, None
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError("With jac=True, nll must return (value, gradient).")
        return returned[0], returned[1]

    def _evaluate(self, theta: Array) -> tuple[Array, Any]:
        known = self.first and self.first.pop(theta.tobytes(), None)
        value, gradient = self._split(known[0] if known else self.call(self.nll, theta))
        terms = as_real(split_mask(value)[0], "What nll returns")
        if self.size in (0, terms.size):
            return terms.reshape(-1), gradient
        # One penalty in place of the terms is a usual way to say that they are undefined.
        if terms.size == 1 and not terms.item() <= self.first_total:
            return np.full(self.size, np.inf), gradient
        self.changed = (
            f"nll has returned {terms.size} terms, after {self.size} at the start. "
            "It must return the same observations at every point, or else their total."
        )
        raise ValueError(self.changed)

    def terms(self, theta: Array) -> Array:
        return self._evaluate(theta)[0]

    def __call__(self, theta: Array) -> Any:
        """The total, with its gradient if nll returns that."""
        terms, gradient = self._evaluate(theta)
        with np.errstate(all="ignore"):
            total = float(terms.sum())
        if self.jac is not True:
            return total
        return total, self._flat(gradient) if np.isfinite(total) else np.full(theta.size, np.nan)

    def slopes(self) -> Any:
        """The `jac` of `minimize`."""
        return self.gradient if callable(self.jac) else self.jac

    def gradient(self, theta: Array) -> Array:
        return self._flat(self.call(self.jac, theta))

    def _flat(self, gradient: Any) -> Array:
        n, layout = np.count_nonzero(self.free), self.layout
        if not isinstance(gradient, Mapping):
            flat = as_real(gradient, "The gradient that jac returns").reshape(-1)
            if flat.size not in (n, self.free.size):
                raise ValueError(f"jac must return the total's {n} slopes, not {flat.size}.")
            return flat if flat.size == n else flat[self.free]
        require_known(gradient, layout.order, "What jac returns")
        flat = np.empty(n)
        for name, places in layout.places.items():
            if name not in gradient:
                raise ValueError(f"jac returns no slope for {name!r}.")
            slopes = as_real(gradient[name], f"What jac returns for {name!r}")
            if slopes.squeeze().shape != np.squeeze(places).shape:
                raise ValueError(
                    f"jac for {name!r} must have shape {places.shape}, not {slopes.shape}."
                )
            flat[places[places != FIXED_PLACE]] = slopes.reshape(places.shape)[
                places != FIXED_PLACE
            ]
        return flat

    def hessian(self, hess: Function, theta: Array) -> Any:
        matrix, free = self.call(hess, theta), np.flatnonzero(self.free)
        whole = free.size < self.free.size and np.shape(matrix) == (self.free.size,) * 2
        return np.asarray(matrix)[np.ix_(free, free)] if whole else matrix
