from collections.abc import Callable, Sequence
from typing import Any, Literal

from ..._inputs.constraint_forms import PlainRow
from ..._outcome import Allowance, Counts, Outcome, Reached
from ..._typing import Array, Function
from .steps import Steps

def solve(
    steps: Steps,
    named: bool,
    fun: Function,
    jac: Function | Literal[True] | None,
    hess: Function | None,
    args: tuple[Any, ...],
    x0: Array,
    lower: Array | None,
    upper: Array | None,
    rows: Sequence[PlainRow],
    gtol: float | None,
    ftol: float | None,
    allowance: Allowance | None,
    maxiter: float,
    maxcor: int | None,
    scale: Array | None = None,
    watch: Callable[[Reached, Counts], bool] | None = None,
    parallel: bool = False,
) -> Outcome[Reached]:
    """`named` keeps BFGS to its own steps. `watch` sees each iterate, and returns True to stop.

    With `parallel`, the function that is differenced is first told of a batch of points, by its
    method `ahead`.
    """
