"""The steps that the routine solver can take on an objective."""

from enum import Enum, auto


class Steps(Enum):
    BFGS = auto()
    CUBIC = auto()
    TRUST_REGION = auto()
