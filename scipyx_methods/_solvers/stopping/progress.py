"""Screens each iterate, to see whether there is anything to measure or to mend.

It runs at every step, so it uses only what the step has already computed. A wrong sign costs
calls, but never a wrong verdict.
"""

from enum import Enum, auto


class Sign(Enum):
    NEAR = auto()  # a solution may be near, so it is worth measuring
    COARSE = auto()  # the steps have shrunk to what one-sided differences can guide
    CONTRADICTED = auto()  # a short step changed f in a way that no smooth function would
    SLOWED = auto()  # steps converge, but only linearly
    MARCHING = auto()  # x keeps travelling and f keeps falling, as they would if f were unbounded
    CHECKPOINT = auto()  # the run is long, and may have stalled although each step lowers f
    LEVELLED = auto()  # f has all but stopped falling, though the steps are as long as ever
    STALLED = auto()  # steps achieve next to nothing of the reduction that may remain
    STUCK = auto()  # they do not lower f
    ESCAPING = auto()  # f or x has gone beyond all limits
