"""What has been measured at a point, in terms of f and of the lengths of the variables.

The origin and the units of x enter only through those lengths, which a small x shortens.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ..._model.problem.point import Point
from ..._typing import Array


class Grounds(NamedTuple):
    """Why a run may end: the measured value and its limit, and the number of the test."""

    reason: str
    test: int


@dataclass(slots=True)
class Evidence:
    step: Array | None = None  # to the minimiser of the model
    predicted_reduction: float = inf  # the fall in f that it predicts
    move: float = inf  # its largest share of a variable's length
    # The largest `move` of any step with that reduction. It is much more than `move` in a narrow
    # valley, where a step across is short although f is still far above the floor.
    spread: float = inf
    value: float = 0.0  # |f|
    fall: float = 0.0  # of f since the start
    noise: float = 0.0  # of f

    # What this kind of problem, with these derivatives, can ask for.
    negligible_move: float = 0.0
    negligible_reduction: float = 0.0
    tolerable_reduction: float = 0.0  # once nothing more can be done
    acceptable_reduction: float = 0.0  # where progress is slow, or the minimiser is not unique

    requested: Grounds | None = None  # a test of the user's that passed
    by_default: bool = True  # whether the user gave no test

    trusted: bool = True  # False if the derivatives are too coarse, or f contradicts the model
    confirmed: bool = False  # whether f has been measured wherever the model is unreliable
    unmet: bool = False  # an equation or a constraint does not hold
    infeasible: bool = False  # the constraints do not hold, and no step brings them nearer
    step_needed: bool = False  # for the constraints or the bounds, however little f falls
    lower: Point | None = None  # a clearly better point that measuring came across

    slowed: bool = False  # the method achieves far less than the model predicts, or nothing
    at_rest: bool = True  # its steps have become negligible, or a test of the user's has passed
    stalled: bool = False  # it gains next to nothing
    stuck: bool = False  # it finds no step at all
    exhausted: bool = False  # every remedy has been tried
