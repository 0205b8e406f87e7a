"""The subproblem of a fit whose Jacobian is too ill-conditioned for ``J'J`` to be formed.

In the variables u with ``s = T u``, where T comes from the singular values of J, the Gauss-Newton
Hessian is the identity. The bounds and the trust region become rows.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._kernels.quadratic import AT_EDGE, HELD
from ...._model.decompositions import svd
from ...._typing import TINY, Array


class WhiteningThresholds(NamedTuple):
    ill_conditioned: float = 1e4  # the condition number of J at which J'J loses half its digits
    # Whitening makes independent rows look nearly parallel. So the sine below which they count as
    # dependent is cut to this share, plus a floor for rounding.
    sine_share: float = 1e-6
    least_sine: float = 1e-14


WHITENING = WhiteningThresholds()


class Whitened:
    """Called as `kernels.quadratic_step` is, and ignores the H of that unless it is zero."""

    def __init__(self, T: Array, H: Array) -> None:
        self.T, self.H = T, H

    def __call__(
        self, H: Array, g: Array, A: Array, lower: Array, upper: Array, weights: Array,
        constraint_noise: Array, errors: Array, scale: Array, radius: float, dependent: float,
        flat: float, state: Array, s: Array, y: Array, basis: Array,
    ) -> tuple[float, float, int, bool]:  # fmt: skip
        n, T, edge = g.size, self.T, radius * scale
        beyond = np.where(lower[:n] < -edge, -1, 0), np.where(upper[:n] > edge, 1, 0)
        far = np.full(n, inf)
        lower = np.r_[-far, np.maximum(lower[:n], -edge), lower[n:]]
        upper = np.r_[far, np.minimum(upper[:n], edge), upper[n:]]
        u, forces, sides = np.empty(n), np.empty(lower.size), np.r_[np.zeros(n, np.intp), state]
        sine = dependent * WHITENING.sine_share + WHITENING.least_sine
        value, _, free, finished = kernels.quadratic_step(
            self.H, g @ T, np.vstack([T, A @ T]), lower, upper, np.r_[far, weights],
            np.r_[np.zeros(n), constraint_noise], np.zeros(n), np.ones(n), inf,
            sine, flat, sides, u, forces, basis,
        )  # fmt: skip
        state[:], y[:], basis[:] = sides[n:], forces[n:], basis @ T.T
        low, high, side = lower[n : 2 * n], upper[n : 2 * n], state[:n]
        s[:] = np.where(side < 0, low, np.where(side > 0, high, np.clip(T @ u, low, high)))
        side *= np.where((side == beyond[0]) | (side == beyond[1]), AT_EDGE, HELD)
        return value, kernels.max_abs(s / scale), free, finished


def whiten(J: Any, accuracy: float, rest: Array) -> Whitened | None:
    """For the Hessian ``J'J + rest``. None if that can be formed safely."""
    if type(J) is not np.ndarray or len(J) < J.shape[1]:
        return None
    norms = np.linalg.norm(J, axis=0)
    if not norms.all():
        return None
    _, sigma, rows = svd(np.linalg.qr(J / norms, mode="r"))
    if sigma[-1] * WHITENING.ill_conditioned > sigma[0]:
        return None
    # A direction that is lost in the errors of J gets the curvature of those errors.
    T = rows.T / np.maximum(sigma, accuracy * sigma[0] + TINY) / norms[:, None]
    H = np.eye(len(T)) + T.T @ rest @ T
    return Whitened(np.ascontiguousarray(T), np.ascontiguousarray(H + H.T) / 2)
