"""A symmetric matrix known by its products."""

from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._typing import Array, Solve
from .base import FLAT, Curvature, Inspection, Step
from .boxed import on_free
from .sparse import Sparse
from .subspace import Enough, Subspace

EVIDENCE_RTOL = 1e-4  # of the Newton step that a verdict rests on
UNFINISHED_STRETCH = (
    10.0  # the factor by which such a step is lengthened if its solve did not converge
)
MAX_PRODUCTS = 5000  # in one solve


class Tally:
    """The products that one run has made, and the most that a solve for a verdict may make."""

    unseen = 0.0  # a gain that is lost in the noise of f, at the latest point

    def __init__(self) -> None:
        self.products, self.allowed = 0, MAX_PRODUCTS


class Krylov(Curvature):
    """`rtol` is the residual that steps aim at. `entries` is the matrix itself, if it is known."""

    def __init__(
        self,
        multiply: Solve,
        precondition: Solve | None,
        rtol: float,
        tally: Tally,
        entries: Sparse | None = None,
        limit: int = MAX_PRODUCTS,
    ) -> None:
        self.multiply, self.precondition, self.rtol = multiply, precondition, rtol
        self.tally, self.entries, self.limit = tally, entries, limit
        self.space: Subspace | None = None

    def dot(self, vector: Array) -> Array:
        return self.multiply(vector)

    def magnitudes(self, sizes: Array) -> Array | None:
        return None if self.entries is None else self.entries.magnitudes(sizes)

    def diagonal(self) -> Array | None:
        return None if self.entries is None else self.entries.diagonal()

    def as_matrix(self) -> Any:
        return None if self.entries is None else self.entries.as_matrix()

    def restrict(self, free: Array) -> "Krylov":
        precondition = self.precondition and partial(on_free, self.precondition, free)
        entries = None if self.entries is None else self.entries.restrict(free)
        multiply = partial(on_free, self.multiply, free) if entries is None else entries.dot
        return Krylov(multiply, precondition, self.rtol, self.tally, entries, self.limit)

    def _solve(
        self, g: Array, rtol: float, limit: int, shift: float = 0.0, enough: Enough | None = None
    ) -> Subspace:
        def shifted(vector: Array) -> Array:
            return self.multiply(vector) + shift * vector

        multiply, limit = shifted if shift else self.multiply, min(limit, 20 + 5 * g.size)
        space = Subspace(multiply, self.precondition, g, rtol, limit, enough)
        self.tally.products += space.iterations
        return space

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        def enough(length: float, residual: float) -> bool:
            # Beyond the ball, or the cubic term pulls harder than the residual does.
            return length * length > 3 * slope * residual if slope else length > 1.5 * radius

        if self.space is None or not np.array_equal(self.space.g, g):
            self.space = self._solve(g, self.rtol, self.limit, enough=enough)
        return self.space.step(radius, slope, guess, rtol, self.tally.unseen)

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        space = self._solve(g, self.rtol, self.limit, shift)
        self.space = self.space if shift else space
        return space.newton if space.negative is None else None

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        space = self._solve(g, EVIDENCE_RTOL, self.tally.allowed)
        self.space = space if space.size else self.space
        negative = self._clearly_negative(space)
        if negative is None and seek_saddle:
            negative = self._seek_saddle(g.size)
        step = space.newton
        if space.converged:
            return Inspection(step, negative)
        # An unfinished solve underestimates the step, by an amount that cannot be known.
        weak = step if space.negative is None else space.negative
        return Inspection(UNFINISHED_STRETCH * step, negative, False, weak)

    def _clearly_negative(self, space: Subspace) -> Array | None:
        if space.negative is None or not space.negative_curvature < 0:
            return None
        return space.negative / kernels.norm(space.negative)

    def _seek_saddle(self, n: int) -> Array | None:
        """Conjugate gradients cannot reduce the part of a residual along negative curvature.

        So from a pseudo-random start they either meet such a direction or, by converging, show
        that there is none. The effort is held to a share of what the run has spent.
        """
        if self.entries is not None:
            _, floor, largest = self.entries.extremes()
            if floor >= -FLAT * largest:
                return None
        spent = self.tally.products
        limit = min(max(30, spent // 4) if spent else 500, self.tally.allowed)
        start = np.random.default_rng(0).standard_normal(n)
        return self._clearly_negative(self._solve(start, 0.03 / sqrt(n), limit))
