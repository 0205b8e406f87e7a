"""Screens each iterate, to see whether there is anything to measure or to mend.

It runs at every step, so it uses only what the step has already computed. A wrong sign costs
calls, but never a wrong verdict.
"""

from enum import Enum, auto

# Steps without visible progress that make a stall. Gradient steps are short, and their gradient
# norms rise and fall, so they get longer.
PATIENCE, GRADIENT_PATIENCE = 4, 30
PROGRESS = 0.7  # a gradient or a gain that is this share of the lowest so far is progress


class Sign(Enum):
    NEAR = auto()  # the end may be, so it is worth measuring
    COARSE = auto()  # the steps have shrunk to what one-sided differences can guide
    CONTRADICTED = auto()  # a short step changed f in a way that no smooth function would
    SLOWED = auto()  # steps gain far less than there may be to gain
    STUCK = auto()  # they gain nothing
    ESCAPING = auto()  # f or x has gone beyond all limits
