"""Lets a long inner loop see the limit on time, although it calls none of the user's functions."""

from collections.abc import Callable
from contextvars import ContextVar

# Variables from which one pass of a dense kernel takes long enough to be worth a poll. In compiled
# code that also gives Python its chance to raise KeyboardInterrupt.
POLLED_SIZE = 100

# Says whether the time of the solve that is running is up.
LATE: ContextVar[Callable[[], bool] | None] = ContextVar("late", default=None)


class BudgetSpent(Exception):
    """Raised in place of work that the budget does not cover. It names the option."""


def poll() -> None:
    if (late := LATE.get()) is not None and late():
        raise BudgetSpent("maxtime")
