"""The Jacobian that a caller needs at a root."""

from enum import Enum, auto


class Wanted(Enum):
    NONE = auto()
    ESTIMATED = auto()  # Broyden's, if there is one
    MEASURED = auto()
