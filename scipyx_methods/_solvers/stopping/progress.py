"""Screens each iterate, to see whether there is anything to measure or to mend.

It runs at every step, so it uses only what the step has already computed. A wrong sign costs
calls, but never a wrong verdict.
"""

from enum import Enum, auto


class Sign(Enum):
    NEAR = auto()  # a solution may be near, or the run is long, so it is worth measuring
    COARSE = auto()  # the steps have shrunk to what one-sided differences can guide
    SLOWED = auto()  # they converge only linearly
    STALLED = auto()  # they achieve next to nothing of the reduction that may remain
    STUCK = auto()  # they do not lower f
    ESCAPING = auto()  # f or x has gone beyond all limits
