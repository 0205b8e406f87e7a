"""The limits on a run, which hold from its first call and inside differences too."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from time import perf_counter

from .._inputs.calls import UserFunction
from .._results import Status
from .._solvers.stopping.verdict import Verdict

AMPLE_CALLS = 10  # a budget of fewer is better spent on steps than on a last call at the answer


def _with_last_call(reserve: int, calls: float) -> int:
    return reserve or int(calls >= AMPLE_CALLS)


class Budget:
    """The value at x0 is always taken, and so is a gradient that the user's `jac` gives."""

    def __init__(
        self, maxiter: float, maxfun: float, maxtime: float, max_nfev: float = inf
    ) -> None:
        self.limits = {
            "maxiter": maxiter,
            "maxfun": maxfun,
            "maxtime": maxtime,
            "max_nfev": max_nfev,
        }
        self.maxiter, self.started = maxiter, perf_counter()
        self.deadline = self.started + maxtime
        self.functions: list[UserFunction] = []
        self.reserve, self.released = 0, False
        self.spellings: Mapping[str, str] = {}
        self.tick: Callable[[int], None] | None = None  # is told the count before each call

    def go_on_from(self, started: float | None, spellings: Mapping[str, str]) -> None:
        """For a front end that has `started` earlier, and has its own names for the limits."""
        self.spellings = spellings
        if started is not None:
            self.started, self.deadline = started, started + self.limits["maxtime"]

    def double(self, name: str) -> None:
        self.limits[name] *= 2
        self.maxiter = self.limits["maxiter"]

    def enforce(self, fun: UserFunction, others: Iterable[UserFunction | None] = ()) -> None:
        """From now on `fun` is held to the calls and the time, and the others to the time."""
        self.functions = [fun, *filter(None, others)]
        self.hold_back(self.reserve)
        if self.deadline < inf or self.tick is not None:
            for function in self.functions:
                function.late = self.late

    def hold_back(self, calls: int) -> None:
        """Keep calls, and the time for them, for the derivatives at the best point."""
        self.reserve = calls
        if self.functions:
            limit = self.limits["maxfun"]
            self.functions[0].limit = limit - _with_last_call(calls, limit)

    def keep_no_call(self) -> None:
        """Not even for the answer, as every call from now on is next to it."""
        if self.functions:
            self.functions[0].limit = self.limits["maxfun"]

    def release(self) -> None:
        """The run is over. Its reserve may be spent, and given derivatives are never late."""
        self.reserve, self.released = 0, True
        self.keep_no_call()
        for function in self.functions[1:]:
            function.late = None

    def late(self, ahead: float = 0.0) -> bool:
        now = perf_counter()
        calls = max(self.functions[0].calls if self.functions else 0, 1)
        if self.tick is not None:
            self.tick(calls)
        kept = 0 if self.released else _with_last_call(self.reserve, calls)
        return now + ahead + kept * (now - self.started) / calls >= self.deadline

    def spent(self, name: str) -> Verdict:
        unit = " s" * (name == "maxtime")
        limit = f"{self.spellings.get(name, name)} = {self.limits[name]:.10g}{unit}"
        message = f"Stopped at the limit {limit} before converging."
        return Verdict(Status.BUDGET_REACHED, message, limit=name)
