"""Linear rows with `keep_feasible`: the user's functions are never called where one is violated.

The steps of SQP keep them. A difference may still want a point just outside. The function is then
extrapolated to it from three points inside, with an error of third order.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse

from ..._inputs.box import Box
from ..._kernels import kernels
from ..._kernels.quadratic import ACTIVE_SET, VIOLATED
from ..._model.problem.scaling import Scaling
from ..._typing import EPS, Array
from .constraint_set import Block


class KeepFeasibleThresholds(NamedTuple):
    roundings: float = 8.0  # of a row, by which a point is put inside it
    penalty: float = 1e8  # of a violation, over the distance: high enough for any row to be met
    projections: int = 3  # of the start, as the rounding of a long move may leave it just outside
    # A centre is sought at these shares of each row's range. For that range, a variable near zero
    # is taken to have each of these lengths in turn.
    depths: tuple[float, ...] = (1e-1, 1e-3, 1e-6)
    widths: tuple[float, ...] = tuple(1e-3 ** np.arange(8))


KEEP_FEASIBLE = KeepFeasibleThresholds()
INWARD_SAMPLE_WEIGHTS = (3.0, -3.0, 1.0)  # to extrapolate from one, two and three steps inside


class KeepFeasible:
    def __init__(self, blocks: list[Block], box: Box | None, x0: Array) -> None:
        matrices = (b.matrix.toarray() if issparse(b.matrix) else b.matrix for b in blocks)
        self.A = np.concatenate([A[b.keep] for A, b in zip(matrices, blocks, strict=True)])
        self.lower = np.concatenate([block.lower[block.keep] for block in blocks])
        self.upper = np.concatenate([block.upper[block.keep] for block in blocks])
        self.box = box or Box(np.full(x0.size, -inf), np.full(x0.size, inf))
        start: Array | None = self.box.clip(x0)
        for _ in range(KEEP_FEASIBLE.projections):
            if start is None or self._holds(start):
                break
            nearest = (self._nearest(start, 0.0, width) for width in KEEP_FEASIBLE.widths)
            start = next((x for x in nearest if x is not None), None)
        if start is None or not self._holds(start):
            raise ValueError(
                "No point satisfies the bounds and the constraints that have keep_feasible."
            )
        self.start = start
        centres = (
            self._nearest(start, depth, width)
            for depth in KEEP_FEASIBLE.depths
            for width in KEEP_FEASIBLE.widths
        )
        self.centre = next((x for x in centres if x is not None and self._holds(x)), None)

    def _holds(self, x: Array) -> bool:
        values = self.A @ x
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def _nearest(self, x: Array, depth: float, width: float) -> Array | None:
        """The nearest point that is this far inside every row."""
        (m, n), box, sizes = self.A.shape, self.box, np.maximum(np.abs(x), width)
        ranges, values = np.abs(self.A) @ sizes, self.A @ x
        margin = depth * np.minimum(ranges, self.upper - self.lower)
        margin = np.maximum(margin, KEEP_FEASIBLE.roundings * EPS * ranges)
        lower = np.r_[box.lower - x, self.lower + margin - values]
        upper = np.maximum(np.r_[box.upper - x, self.upper - margin - values], lower)
        weights = 1 / (ranges + (ranges == 0))
        far = 1 + kernels.max_abs(weights * (values - np.clip(values, self.lower, self.upper)))
        penalties = KEEP_FEASIBLE.penalty * far * weights
        s, state = np.empty(n), np.zeros(n + m, np.intp)
        kernels.quadratic_step(
            np.diag(sizes**-2.0), np.zeros(n), self.A, lower, upper, penalties,
            np.zeros(m), np.zeros(n), sizes, inf, ACTIVE_SET.least_sine, 1.0, state, s,
            np.empty(n + m), np.empty((n, n)),
        )  # fmt: skip
        return None if (np.abs(state) == VIOLATED).any() else box.clip(x + s)

    def stand_ins(self, x: Array) -> list[tuple[float, Array]] | None:
        """Weights and points that replace x. None if it is inside, or if there is no inside."""
        if self.centre is None or self._holds(x):
            return None
        values, change = self.A @ x, self.A @ (self.centre - x)
        outside = np.clip(values, self.lower, self.upper) - values
        rounding = KEEP_FEASIBLE.roundings * EPS * (np.abs(self.A) @ np.abs(x)) * np.sign(outside)
        t = float(((outside + rounding) / change).max(where=outside != 0, initial=EPS))
        shares = np.minimum(t * np.arange(1, 4), 1.0)
        points = [self.box.clip(x + share * (self.centre - x)) for share in shares]
        return list(zip(INWARD_SAMPLE_WEIGHTS, points, strict=True))


def read_keep_feasible(
    given: list[Any], x0: Array, box: Box | None, scaling: Scaling | None
) -> KeepFeasible | None:
    blocks = [
        Block(rows, f"constraints[{i}]", x0, box, scaling)
        for i, rows in enumerate(given)
        if isinstance(rows, LinearConstraint) and np.any(rows.keep_feasible)
    ]
    blocks = [block for block in blocks if block.keep.any()]
    with np.errstate(all="ignore"):
        return KeepFeasible(blocks, box, x0) if blocks else None
