"""Lets a long inner loop see the limit on time, although it calls none of the user's functions."""

from collections.abc import Callable
from contextvars import ContextVar

# Variables from which one pass of a dense kernel takes long enough to be worth a poll. In compiled
# code that also gives Python its chance to raise KeyboardInterrupt.
POLLED_SIZE = 100

QUICK_WORK = 2e9  # multiplications of a sparse factorisation in about a second

# Says whether the time of the solve that is running is up, or will be in so many seconds.
LATE: ContextVar[Callable[[float], bool] | None] = ContextVar("late", default=None)


class BudgetSpent(Exception):
    """Raised in place of work that the budget does not cover. It names the option."""


def poll() -> None:
    if (late := LATE.get()) is not None and late(0.0):
        raise BudgetSpent("maxtime")


def has_time_for(work: float) -> bool:
    """Whether a factorisation would end within a second of the limit."""
    return (late := LATE.get()) is None or work <= QUICK_WORK or not late(work / QUICK_WORK - 1)
