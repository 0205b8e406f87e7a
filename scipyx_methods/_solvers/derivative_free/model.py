"""A quadratic model of scattered values, which interpolates or smooths them as the noise allows.

Powell ("The NEWUOA software", 2006) takes the interpolant whose Hessian changes least. That is the
mean of a Gaussian process with the kernel ``(u.v)^2`` and a free linear part. Here the kernel also
has a cubic term, so that distant values bend the model less, and each value has a variance, so that
the fit turns into a regression where there is noise. Lengths are in radii of the region.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._model.decompositions import eigh
from ..._typing import Array


class ModelThresholds(NamedTuple):
    # The sizes of the cubic terms and of all higher ones, against the error of the last Hessian.
    cubic: float = 0.3
    remainder: float = 0.03
    # The least deviation of a value in those units, and the least share of its variance that is its
    # own. They keep the system regular if points coincide.
    least_noise: float = 1e-6
    regular: float = 1e-13
    # A change of this many times the usual one, as at a wall or a penalty, counts for ever less.
    wild: float = 30.0


MODEL = ModelThresholds()


class Model:
    """``c + g.z + z.H z / 2`` through the `changes` in f at the rows of Z.

    `noise` is the deviation of a value, and `doubt` that of the `earlier` Hessian, both as
    multiples of the error that is expected at the edge of the region.
    """

    def __init__(
        self, Z: Array, changes: Array, earlier: Array, noise: float, doubt: float
    ) -> None:
        m, n = Z.shape
        products = Z @ Z.T
        squares = products.diagonal()
        kernel = products * products * (doubt**2 + MODEL.cubic**2 * products)
        own = (max(noise, MODEL.least_noise) + _wildness(changes, squares)) ** 2
        own += MODEL.remainder**2 * squares**3 + MODEL.regular * kernel.diagonal()
        kernel.flat[:: m + 1] += own
        weights = 1 / np.sqrt(kernel.diagonal() + 1)
        system, right = np.zeros((m + 1 + n, m + 1 + n)), np.zeros(m + 1 + n)
        system[:m, :m] = kernel * weights * weights[:, None]
        system[:m, m], system[:m, m + 1 :] = weights, Z * weights[:, None]
        system[m:, :m] = system[:m, m:].T
        system.flat[m * (m + n + 2) :: m + n + 2] = -(MODEL.least_noise**2)  # if Z lies in a plane
        self.factors = dgetrf(system.T, overwrite_a=True)[:2]
        right[:m] = (changes - ((Z @ earlier) * Z).sum(axis=1) / 2) * weights
        found = dgetrs(*self.factors, right)[0]
        # No value shows a skew part, so one that rounding had left in `earlier` would never fade.
        half = earlier / 2 + (Z.T * (doubt**2 * found[:m] * weights)) @ Z
        self.c, self.g, self.H = float(found[m]), found[m + 1 :], half + half.T

    def least_known(self) -> tuple[float, Array]:
        """The greatest variance of a slope, and its direction."""
        n = self.g.size
        right = np.zeros((len(self.factors[1]), n))
        right[-n:] = -np.eye(n)
        variances, directions = eigh(dgetrs(*self.factors, right)[0][-n:])
        return float(variances[-1]), directions[:, -1]


def _wildness(changes: Array, squares: Array) -> Array | float:
    bends = np.abs(changes) / np.maximum(squares, 0.25)
    limit = MODEL.wild * np.sort(bends)[bends.size // 2]
    if not 0 < limit < bends.max():
        return 0.0
    return np.clip(bends / limit - 1, 0.0, 1e30) * np.maximum(squares, 1.0) ** 1.5
