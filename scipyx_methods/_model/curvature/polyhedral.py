"""Minimise ``|F + J s| + M |s|^2 / 2`` in the 1-norm or the max-norm, with s in a box.

With t bounding the residuals (one each, or one for all) this is the quadratic programme::

    minimise sum(t) + M |s|^2 / 2  subject to  -t <= F + J s <= t,  lower <= s <= upper

solved by Mehrotra's predictor-corrector method (1992). Eliminating t and the multipliers leaves
an n by n system, so an iteration costs O(m n^2). The multipliers give the dual solution u, with
``M s = -J'u`` where no bound is active. That system squares the condition of J, so the caller
poses the programme in a basis that makes the columns orthonormal.
"""

from math import inf

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._inputs.box import Box
from ..._kernels.deadline import poll
from ..._typing import EPS, Array

MAX_ITERATIONS = 80
GAP = 1e-15  # relative to |F|


class _Programme:
    """The constraints as slacks ``offset + G (u, t) >= 0``, in blocks: above, below, bounds."""

    def __init__(self, F: Array, J: Array, M: Array, shared: bool, basis: Array, room: Box) -> None:
        self.J, self.M, self.shared, self.m = J, M, shared, F.size
        norms = np.linalg.norm(basis, axis=1)
        lower, upper = room.lower / norms, room.upper / norms
        low, high = np.flatnonzero(lower > -1e30), np.flatnonzero(upper < 1e30)
        self.index = np.r_[low, high]
        self.sign = np.r_[np.ones(low.size), -np.ones(high.size)]
        self.rows = basis[self.index] * (self.sign / norms[self.index])[:, None]
        self.offset = np.r_[-F, F, -lower[low], upper[high]]

    def apply(self, s: Array, t: Array) -> Array:
        change = self.J @ s
        return np.concatenate([t - change, t + change, self.rows @ s])

    def transpose(self, y: Array) -> tuple[Array, Array]:
        above, below, bounds = np.split(y, [self.m, 2 * self.m])
        on_s = (below - above) @ self.J + bounds @ self.rows
        return on_s, (above + below).sum(keepdims=True) if self.shared else above + below

    def factorize(self, weights: Array) -> None:
        above, below, bounds = np.split(weights, [self.m, 2 * self.m])
        J, total, tilt = self.J, above + below, below - above
        if self.shared:  # centring each block first avoids a cancellation
            self.total = total.sum(keepdims=True)
            self.coupling = (tilt @ J / self.total)[None]
            up, down = J + self.coupling, J - self.coupling
            matrix = up.T * above @ up + down.T * below @ down
        else:
            self.total, self.coupling = total, J * (tilt / total)[:, None]
            matrix = J.T * (4 * above * below / total) @ J
        matrix += self.rows.T * bounds @ self.rows
        diagonal = matrix.diagonal() * (1 + 8 * len(matrix) * EPS) + self.M
        np.fill_diagonal(matrix, diagonal)
        self.factor = cho_factor(matrix, check_finite=False)

    def solve(self, on_s: Array, on_t: Array) -> tuple[Array, Array]:
        s = cho_solve(self.factor, on_s - on_t @ self.coupling, check_finite=False)
        return s, on_t / self.total - self.coupling @ s


def _longest(values: Array, changes: Array) -> float:
    return float((-values / changes).min(where=changes < 0, initial=inf))


def polyhedral_step(
    F: Array, J: Array, M: Array, order: float, basis: Array, room: Box
) -> tuple[Array, Array, Array]:
    """The solution u, the step ``basis @ u`` and the dual solution.

    J and the weights M are those of u. The box holds the step, and has room in every variable.
    """
    unit, n = np.abs(F).max(), J.shape[1]
    if unit == 0:
        return np.zeros(n), np.zeros(n), np.zeros_like(F)
    F, room = F / unit, Box(room.lower / unit, room.upper / unit)
    qp = _Programme(F, J, M * unit, order == inf, basis, room)
    s, t = np.zeros(n), np.full(1 if qp.shared else F.size, 2.0)
    slack = np.maximum(qp.offset + qp.apply(s, t), 1.0)
    dual = np.minimum(t.size / (2 * F.size), 1 / slack)
    size = float(np.linalg.norm(F, order))
    for _ in range(MAX_ITERATIONS):
        poll()
        gap, infeasible = float(slack @ dual), qp.offset + qp.apply(s, t) - slack
        if gap <= GAP * size:
            break
        try:
            qp.factorize(dual / slack)
        except np.linalg.LinAlgError:  # the limit of the arithmetic
            break
        target = np.zeros_like(slack)
        for predicting in (True, False):
            on_s, on_t = qp.transpose((target - dual * infeasible) / slack)
            ds, dt = qp.solve(on_s - qp.M * s, on_t - 1)
            d_slack = qp.apply(ds, dt) + infeasible
            d_dual = (target - dual * d_slack) / slack - dual
            reach = min(1.0, 0.995 * min(_longest(slack, d_slack), _longest(dual, d_dual)))
            if predicting:
                left = float((slack + reach * d_slack) @ (dual + reach * d_dual)) / gap
                target = np.power(max(left, 0.0), 3) * gap / slack.size - reach * d_slack * d_dual
        if not np.isfinite(ds).all():
            break
        s, t = s + reach * ds, t + reach * dt
        slack, dual = slack + reach * d_slack, dual + reach * d_dual
    active = (dual > 1e3 * slack)[2 * F.size :]
    at, step = qp.index[active], basis @ s
    step[at] = np.where(qp.sign[active] > 0, room.lower[at], room.upper[at]) * (1 + 16 * EPS)
    return unit * s, unit * step, dual[: F.size] - dual[F.size : 2 * F.size]
