"""The steps that the routine solver can take on an objective."""

from enum import Enum, auto


class Steps(Enum):
    BFGS = auto()
    LBFGS = auto()
    NEWTON = auto()
    NONMONOTONE = auto()
    CUBIC = auto()
    TRUST_REGION = auto()
    SHIFT = auto()


FIRST_ORDER = Steps.BFGS, Steps.LBFGS
