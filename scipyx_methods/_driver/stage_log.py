"""The list that a result has as ``stages``: plain data, so that it pickles without our classes."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from .._outcome import Change


class StageLog:
    """`nfev` counts calls as the result does. `method` names a run that ends before any stage.

    A stage that follows one of its own name shares its record. Calls that are made between two
    stages count for the second.
    """

    def __init__(self, method: str, nfev: Callable[[], int]) -> None:
        self.method, self.nfev = method, nfev
        self.records: list[dict[str, Any]] = []
        self.counted = 0, 0  # the iterations and the calls that the records hold

    def open(self, name: str) -> None:
        if name and not (self.records and self.records[-1]["name"] == name):
            self.records.append({"name": name, "nit": 0, "nfev": 0, "reason": ""})

    def close(self, name: str, reason: str, nit: int, nfev: float = inf) -> None:
        """A stage may know its `name` only once it has run. `nfev` is for one that has ended."""
        record = self.finish(nit, nfev)[-1]
        record["name"], record["reason"] = name or record["name"], reason

    def enter(self, changes: Iterable[Change]) -> None:
        """The stages that a routine run has been through. The last is left open."""
        for name, reason, nit, nfev in changes:
            if reason:
                self.close("", reason, nit, nfev)
            self.open(name)

    def finish(self, nit: int, calls: float = inf) -> list[dict[str, Any]]:
        """The records, with all that is not yet counted given to the last."""
        if not self.records:
            self.open(self.method)
        record, nfev = self.records[-1], int(min(self.nfev(), calls))
        record["nit"] += nit - self.counted[0]
        record["nfev"] += nfev - self.counted[1]
        self.counted = nit, nfev
        return self.records


def take_over_note(records: list[dict[str, Any]]) -> str:
    """What a message ends with, if more than one method has run."""
    if len(records) < 2:
        return ""
    first, *later = records
    second, *others = dict.fromkeys(record["name"] for record in later)
    then = f", and was followed by {' and '.join(others)}" if others else ""
    return f" At iteration {first['nit']}, {second} took over from {first['name']}{then}."
