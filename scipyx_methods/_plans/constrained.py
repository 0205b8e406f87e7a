"""What a run with constraints needs before a row matters. The rest is loaded when one does."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from .._constraints.constraint_set import Constraints
from .._constraints.inactive_phase import InactiveRows, RowActivated
from .._problem.point import Problem
from .._stopping.verdict import Verdict
from .._typing import Array

LARGEST_DENSE = 500  # variables, at which a subproblem of SQP may cost a few tenths of a second


@dataclass(slots=True)
class SQPOptions:
    """What a method asks of SQP."""

    second_order: bool
    largest: float = LARGEST_DENSE  # the most variables for which it wants dense matrices
    initial: Array | None = None  # the first matrix of BFGS
    first_step: float = inf  # the longest
    any_step: float = inf


def fenced(
    problem: Problem, constraints: Constraints, run: Callable[[], Verdict]
) -> Verdict | None:
    """Run without the rows, from a start that is inside them. None once one is in the way."""
    problem.inactive_rows = InactiveRows(constraints)
    try:
        return run()
    except RowActivated:
        return None
    finally:
        problem.inactive_rows = None
