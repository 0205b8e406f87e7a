"""What a method asks of SQP. It is apart from the solver, which is loaded only if a row matters."""

from dataclasses import dataclass
from math import inf

from ...._typing import Array

LARGEST_SQP = 500  # variables, at which a subproblem of SQP may cost a few tenths of a second


@dataclass(slots=True)
class SQPOptions:
    second_order: bool
    largest: float = LARGEST_SQP  # the most variables for which it wants dense matrices
    initial: Array | None = None  # the first matrix of BFGS
    first_step: float = inf  # the longest that the first step may be
    any_step: float = inf  # and that any may be
