"""A Krylov space, condensed to a few vectors.

Conjugate gradients run the Lanczos process, and their iterates pick up the eigenvalues of B from
the largest down. Keeping only the progress made between iterations 1, 3, 9, ... leaves a handful
of B-conjugate vectors, each for one band of the spectrum. A shifted solution is close to a
combination of them, so the model is minimised over their span: globally, in bounded memory, and
again for a rejected trial with no new product.
"""

from collections.abc import Callable
from functools import cached_property
from math import inf, sqrt

import numpy as np

from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._typing import TINY, Array, Solve, squared
from ..decompositions import eigh
from .base import ROUNDING, Step
from .dense import Dense

# Says from the lengths of the iterate and of its residual whether more accuracy is pointless.
Enough = Callable[[float, float], bool]


class Subspace:
    """Runs conjugate gradients on ``B s = -g``, until the residual is `rtol` of g."""

    def __init__(
        self,
        multiply: Solve,
        precondition: Solve | None,
        g: Array,
        rtol: float,
        maxiter: int,
        enough: Enough | None = None,
    ) -> None:
        self.g, self.size = g, kernels.norm(g)
        self.iterations, self.converged = 0, self.size == 0
        self.negative: Array | None = None  # a direction along which B is not positive
        self.flat = False  # whether B is zero along it, to rounding
        self.vectors: list[Array] = []
        self.curvatures: list[float] = []
        self.s = np.zeros_like(g)  # for the unit gradient, so that no product overflows
        if self.size:
            self._iterate(multiply, precondition, rtol, maxiter, enough)

    def _iterate(
        self,
        multiply: Solve,
        precondition: Solve | None,
        rtol: float,
        maxiter: int,
        enough: Enough | None,
    ) -> None:
        s, r, p = self.s, self.g / -self.size, np.zeros_like(self.g)
        previous, square, energy, mark = 1.0, 1.0, 0.0, 1
        stiffest = extent = 0.0  # the second is p.p, in the metric of the preconditioner
        while self.iterations < maxiter:
            poll()
            z = r if precondition is None else precondition(r)
            current = square if precondition is None else kernels.dot(r, z)
            if not 0 < current < inf:
                break
            kernels.turn(current / previous, z, p)
            image = multiply(p)
            self.iterations += 1
            curvature = kernels.dot(p, image)
            extent = current + squared(current / previous) * extent
            stiffest = max(stiffest, curvature / extent)
            if not curvature > (rounding := extent * max(ROUNDING * stiffest, 1e-100)):
                self.flat = curvature >= -rounding
                self.negative, self.negative_curvature = (
                    (p, curvature) if curvature > -inf else (None, 0.0)
                )
                break
            length = current / curvature
            s_square, square = kernels.advance(length, p, image, s, r)
            previous, energy = current, energy + length * current
            self.converged = square <= rtol * rtol
            if self.converged or (
                enough and enough(self.size * sqrt(s_square), self.size * sqrt(square))
            ):
                break
            if self.iterations == mark:
                self.vectors.append(s.copy())
                self.curvatures.append(energy)
                energy, mark = 0.0, 3 * mark
        if energy:
            self.vectors.append(s)
            self.curvatures.append(energy)
        self.energy = sum(self.curvatures)

    @property
    def newton(self) -> Array:
        return self.size * self.s

    @cached_property
    def _reduced(self) -> tuple[Array, Array, Dense, Array]:
        """The vectors, the map from orthonormal coordinates to their weights, and the model."""
        curvatures, extra = list(self.curvatures), [] if self.negative is None else [self.negative]
        basis, count = np.array(self.vectors + extra), len(self.vectors)
        self.vectors = []
        for i in range(count - 1, 0, -1):
            basis[i] -= basis[i - 1]
        slopes = [-self.size * energy for energy in curvatures]
        if extra:
            curvatures.append(self.negative_curvature)
            slopes.append(kernels.dot(self.g, extra[0]))
        gram = basis @ basis.T
        lengths = np.sqrt(np.maximum(gram.diagonal(), TINY))
        cosines = np.nan_to_num(gram / np.outer(lengths, lengths), posinf=0.0, neginf=0.0)
        values, rotation = eigh(cosines)
        keep = values > 1e-12
        weights = rotation[:, keep] / np.sqrt(values[keep]) / lengths[:, None]
        return basis, weights, Dense(weights.T * curvatures @ weights), slopes @ weights

    def step(self, radius: float, slope: float, guess: float, rtol: float, unseen: float) -> Step:
        if not self.curvatures and self.negative is None:
            return Step(np.zeros_like(self.g), 0.0, 0.0, 0.0)
        length = self.size * kernels.norm(self.s)
        decrease = self.size * self.size * self.energy / 2
        # The cubic term is ignored if it would change the step by less than a thousandth.
        inside = length * length * length <= 2e-3 * slope * decrease if slope else length <= radius
        # Where the rest has nothing to gain, the slope along a null space is only rounding.
        if inside and (self.negative is None or (self.flat and 0 < decrease <= unseen)):
            return Step(self.newton, length / slope if slope else 0.0, length, decrease)
        basis, weights, model, g = self._reduced
        if not (g.size and model.largest < inf):  # the products overflowed
            return Step(np.zeros_like(self.g), 0.0, 0.0, 0.0)
        step = model.step(g, radius, slope, guess, rtol)
        step.s = (weights @ step.s) @ basis
        return step
