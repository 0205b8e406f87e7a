from collections.abc import Callable
from typing import Any

from ..._outcome import Counts, FitReached, Outcome
from ..._typing import Array, Function
from .wanted import Wanted

def solve(
    fun: Function,
    jac: Function | None,
    args: tuple[Any, ...],
    x0: Array,
    wanted: Wanted,
    xtol: float | None,
    relative: Array | float | None,
    most_calls: float,
    planned: bool = False,
    watch: Callable[[FitReached, Counts, Array], bool] | None = None,
    parallel: bool = False,
    nearing: Callable[[], None] | None = None,
) -> Outcome[FitReached]:
    """`relative` are the user's difference steps. If `planned`, a solved run has its pasts too.

    `watch` sees each iterate with Broyden's Jacobian, and returns True to stop. `nearing` is told
    when the steps have come close to their end.
    """
