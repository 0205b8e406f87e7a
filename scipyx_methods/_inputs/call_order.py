"""Lets a derivative or a constraint read what `fun` has stored at the same x.

Our solvers ask for them at other points too, such as those of a differenced Hessian. Either `fun`
is then called first, or one test has shown that this makes no difference.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import issparse

from .._kernels.shift import start_vector
from .._typing import Array
from .box import Box
from .excursion import nudged
from .thresholds import CALL_ORDER

if TYPE_CHECKING:
    from .calls import UserFunction


class CallOrder:
    """`leaders` are the functions that SciPy would have called first, in that order.

    `widths` are the lengths of the variables near zero. The test waits for `patience` occasions.
    """

    def __init__(
        self, leaders: list["UserFunction"], box: Box | None, widths: Array, patience: float
    ) -> None:
        self.leaders, self.box, self.widths, self.patience = leaders, box, widths, patience
        self.matters = False  # whether it has been seen to
        self.witness: tuple[Array, tuple[Array, ...], Array] | None = None  # a call in order

    def call(self, function: "UserFunction", x: Array, extra: tuple[Array, ...]) -> Any:
        stray = [leader for leader in self.leaders if not leader.was_last_at(x)]
        if stray and not self.matters:
            if not all(leader.affords(2) for leader in self.leaders):
                return function.ask(x, extra)
            if self.witness is None or self.patience > 0:
                self.patience -= 1
                for leader in stray:
                    leader.revisit(x, self.box)
                try:
                    return self._in_order(function, x, extra)
                except Exception as error:  # it may refuse a state left one bit away from x
                    if function.ends_the_run(error):
                        raise
            elif not self._reads_state(function, *self.witness):
                function.order = None
                return function.ask(x, extra)
            self.matters = True
        for leader in self.leaders if stray else ():
            leader.ask(x)
        return self._in_order(function, x, extra)

    def _in_order(self, function: "UserFunction", x: Array, extra: tuple[Array, ...]) -> Any:
        # At x = 0 a stored term such as ``A @ x`` is zero whatever A is, so that is no witness.
        if self.witness is not None or not x.any():
            return function.ask(x, extra)
        value = function.ask(x, tuple(each.copy() for each in extra))
        if np.isfinite(entries := _entries(value, x.size)).all():
            self.witness = x, extra, entries
        return value

    def _reads_state(
        self, function: "UserFunction", x: Array, extra: tuple[Array, ...], entries: Array
    ) -> bool:
        """Whether it returns something else at x, now that the leaders have been elsewhere."""
        try:
            for leader in self.leaders:
                if not self._is_apart(leader.latest, x):
                    with function.excursion.far:
                        leader.ask(leader.inside(self._nearby(x)))
            # x itself settles a doubt that is due to noise, or to an entry that is only rounding.
            for there in (function.inside(nudged(x, self.box)), x):
                stale = _entries(function.ask(there, tuple(each.copy() for each in extra)), x.size)
                if np.all(np.abs(stale - entries) <= CALL_ORDER.agreement * np.abs(entries)):
                    return False
        except Exception as error:
            if function.ends_the_run(error):
                raise
            function.excursion.lost += 1
        return True

    def _is_apart(self, other: Array | None, x: Array) -> bool:
        if other is None:
            return False
        near = np.abs(other - x) <= CALL_ORDER.apart * np.maximum(np.abs(x), self.widths)
        return not (near if self.box is None else near & (self.box.active_mask(x) == 0)).any()

    def _nearby(self, x: Array) -> Array:
        sizes, box = np.abs(x), self.box
        lengths = np.minimum(np.maximum(sizes, self.widths), 1.0)
        moves = np.maximum(CALL_ORDER.move * lengths, CALL_ORDER.least_move * sizes)
        moves *= np.copysign(1 + np.abs(start_vector(x.size)), x)
        if box is None:
            return x + moves
        ahead, behind = box.clip(x + moves), box.clip(x - moves)
        return np.where(np.abs(ahead - x) >= np.abs(behind - x), ahead, behind)


def _entries(value: Any, n: int) -> Array:
    """A copy of a vector, or the product of a matrix in any form with a fixed one."""
    if callable(value):
        return np.array(value(start_vector(n)), float)
    return value @ start_vector(n) if issparse(value) or value.ndim == 2 else value.copy()
