"""While no inequality is in the way, a method runs as if there were none."""

from ..._typing import Array
from .constraint_set import Constraints


class RowActivated(ValueError):
    """A trial has violated a row. As a ValueError, it only loses the point if that was a probe."""


class InactiveRows:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.limits = constraints, constraints.limits

    def encloses(self, values: Array) -> bool:
        return bool(((self.limits.lower < values) & (values < self.limits.upper)).all())

    def __call__(self, x: Array) -> None:
        if not self.encloses(self.constraints.values(x)):
            raise RowActivated
