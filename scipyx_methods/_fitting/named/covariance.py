"""The inverse of ``J'J`` where each data set has some parameters of its own, and shares others.

Eliminating each set's own leaves a small matrix for the shared ones (Triggs et al., 2000), so time
and memory are linear in the sets. The whole inverse is ``diag(own) + lift common lift'``.
"""

from typing import NamedTuple

import numpy as np

from ..._inputs.memory import fits_in_memory
from ..._typing import Array
from ..curve.covariance import inverse_gram

LEAST_FREEDOM = 1e-8  # of a point that the fit passes through, whose residual is only rounding


class Inverse(NamedTuple):
    """A generalised inverse, if some parameters are `undetermined`."""

    own: Array  # (sets, q, q)
    places: Array  # (sets, q): of those parameters in the vector that is fitted
    common: Array  # (s, s)
    lift: Array  # (n, s): how each parameter follows the shared ones
    rank: int
    undetermined: list[int]

    def diagonal(self) -> Array:
        variances = (self.lift @ self.common * self.lift).sum(axis=1)
        variances[self.places] += self.own.diagonal(axis1=1, axis2=2)
        return variances

    def times(self, vector: Array) -> Array:
        product = self.lift @ (self.common @ (vector @ self.lift))
        product[self.places] += np.einsum("kij,kj->ki", self.own, vector[self.places])
        return product

    def among(self, columns: Array, k: int) -> Array:
        """The entries between the parameters of set k, which are in these columns."""
        lift, own = self.lift[columns], self.own[min(k, len(self.own) - 1)]
        chosen = 1.0 * (columns[:, None] == self.places[min(k, len(self.own) - 1)])
        return lift @ self.common @ lift.T + chosen @ own @ chosen.T

    def dense(self) -> Array:
        n = len(self.lift)
        fits_in_memory(n * n, f"The covariance of {n} parameters", "Use stderr or propagate.")
        matrix = self.lift @ self.common @ self.lift.T
        matrix[self.places[:, :, None], self.places[:, None]] += self.own
        return matrix


def whole_inverse(matrix: Array, rank: int, undetermined: list[int]) -> Inverse:
    n = len(matrix)
    places, none = np.arange(n)[None], np.empty((n, 0))
    return Inverse(matrix[None], places, none[:0], none, rank, undetermined)


def eliminated_inverse(
    blocks: list[Array], columns: Array, is_own: Array, accuracy: float
) -> Inverse:
    """`blocks` are the sets' Jacobians in their `columns`, with this relative error."""
    places, shared = columns[:, is_own], columns[0, ~is_own]
    (sets, q), s = places.shape, shared.size
    own, lift, norms = (
        np.zeros((sets, q, q)),
        np.zeros((columns.max() + 1, s)),
        np.zeros(columns.max() + 1),
    )
    lift[shared], left, rank, undetermined = np.eye(s), [], 0, list[int]()
    for k, J in enumerate(blocks):
        A, C = np.ascontiguousarray(J[:, is_own]), J[:, ~is_own]
        norms[columns[k]] += (J * J).sum(axis=0)
        if q:
            own[k], found, unknown = inverse_gram(A, accuracy, None)
            rank, undetermined = rank + found, undetermined + places[k, unknown].tolist()
            for _ in range(2):  # the second pass makes up for the normal equations
                follow = own[k] @ (A.T @ C)
                lift[places[k]], C = lift[places[k]] - follow, C - A @ follow
        left.append(C)
    if not s:
        return Inverse(own, places, np.empty((0, 0)), lift, rank, sorted(undetermined))
    C, norms = np.concatenate(left), np.sqrt(norms)
    kept = np.linalg.norm(C, axis=0) / np.where(norms[shared] > 0, norms[shared], 1.0)
    C[:, kept <= accuracy] = 0
    blur = accuracy / kept[kept > accuracy].min(initial=1.0)
    common, found, unknown = inverse_gram(C, blur, None)
    if unknown:  # so are those that move with a direction in which the shared ones are free
        free = np.abs(lift @ (np.eye(s) - common @ (C.T @ C))[:, unknown]) * norms[:, None]
        moving = (free > np.sqrt(blur) * norms[shared[unknown]]).any(axis=1)
        undetermined += shared[unknown].tolist() + np.flatnonzero(moving).tolist()
    return Inverse(own, places, common, lift, rank + found, sorted(set(undetermined)))


def hc3(
    inverse: Inverse, blocks: list[Array], columns: Array, residuals: list[Array]
) -> tuple[Array, Array]:
    """The sandwich covariance of MacKinnon and White (1985), for noise of any size at each point.

    Each residual is taken as it would be if its own point had been left out of the fit. A variance
    may rest on a few points, so each comes with its degrees of freedom, by Satterthwaite (1946).
    """
    bread = inverse.dense()
    meat, fourths = np.zeros_like(bread), np.zeros(len(bread))
    for J, at, r in zip(blocks, columns, residuals, strict=True):
        among = np.ix_(at, at)
        leverages = (J @ bread[among] * J).sum(axis=1)
        scores = J * (r / np.maximum(1 - leverages, LEAST_FREEDOM))[:, None]
        meat[among] += scores.T @ scores
        fourths[at] += ((scores @ bread[among] / np.sqrt(bread.diagonal()[at])) ** 4).sum(axis=0)
    covariance = bread @ meat @ bread
    # The fourth power of a normal residual is three times the square of its variance, on average.
    freedoms = 3 * (covariance.diagonal() / bread.diagonal()) ** 2 / fourths - 2
    return covariance, np.nan_to_num(freedoms, nan=np.inf, posinf=np.inf)
