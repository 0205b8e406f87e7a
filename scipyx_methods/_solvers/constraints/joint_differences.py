"""One-sided differences of the constraints, at the points where the objective is differenced.

A simulation that gives the objective and the constraints together then runs once for each point.
"""

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._model.differences.stencil import check_point, displaced, one_sided, quotient
from ..._model.differences.thresholds import CHECK_LIMIT
from ..._typing import Array
from .base import Evaluation
from .constraint_set import Block, Constraints


class JointDifferences:
    """The Jacobians of `blocks`, until these change to their own central differences."""

    def __init__(self, constraints: Constraints, box: Box | None) -> None:
        self.constraints, self.box = constraints, box
        self.blocks = [block for block in constraints.blocks if block.plainly_differenced]
        self.steps = np.empty(0)  # the latest

    def jacobians(self, x: Array, steps: Array, fun: UserFunction | None) -> dict[Block, Array]:
        """`fun` is called at each point too, and remembers its values."""
        blocks, self.steps = self.blocks, steps
        centres = [block.fun(x) for block in blocks]
        positions = one_sided(x, steps, self.box)
        moving = np.flatnonzero(positions != x)
        samples = [np.tile(centre, (x.size, 1)) for centre in centres]
        for j, point in zip(moving, displaced(x, positions, moving), strict=True):
            if fun is not None:
                fun(point)
            for block, values in zip(blocks, samples, strict=True):
                values[j] = block.fun(point)
        found = {}
        for block, centre, values in zip(blocks, centres, samples, strict=True):
            J = quotient((values - centre).T, positions - x)
            if np.isfinite(J).all():  # or else the block's own differences find its domain
                found[block] = J
        return found

    def checks_out(self, x: Array, data: Evaluation) -> bool:
        """Whether one more sample bears out the latest Jacobians, which were at x."""
        if not self.blocks:
            return True
        moved = check_point(x, np.abs(self.steps), "2-point", self.box)
        misfit = np.abs(self.constraints.values(moved) - data.c - data.A @ (moved - x))
        # A row at a turning point has no slope to compare with, but its value and limit have sizes.
        size = np.abs(data.c) + self.constraints.gaps(data.c)
        signal = data.sizes @ np.abs(moved - x) + self.constraints.eps**0.5 * size
        return bool((misfit <= CHECK_LIMIT * signal).all())
