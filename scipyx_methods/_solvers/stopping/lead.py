"""A lower point that the stopping code has found, and when it may end a stage for one."""

from enum import Enum, auto
from typing import NamedTuple

from ..._model.problem.point import Point


class HandOver(Enum):
    """When a stage leaves the next step to another method. The plan chooses."""

    WHEN_FASTER = auto()  # no method was named
    AT_STALL = auto()  # a method was named
    # An option prescribes its steps. They must have converged to a point that is no minimiser.
    AT_SADDLE = auto()


class Lead(NamedTuple):
    """It has been checked, and can be an iterate. Only a plan makes it one."""

    point: Point
    name: str  # of the method that found it
    reason: str
    restarts: bool = True  # whether the stepper must then forget what it has learnt
