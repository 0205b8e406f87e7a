"""Everything that watches the iterates: the callback, the history and the progress displays."""

import contextvars
import inspect
from collections.abc import Callable
from time import perf_counter
from typing import Any

from scipy.optimize import OptimizeResult

from .._inputs import checks
from .._kernels import kernels
from .._model.problem.point import Point
from .._typing import Function

# Gives x, fun, jac and the counts at a point, as fresh copies in the user's own terms.
Describe = Callable[[Point], OptimizeResult]


def adapt_callback(callback: Function) -> Callable[[OptimizeResult], bool]:
    """One calling convention for SciPy's three. The result says whether to stop."""
    checks.function("callback", callback)
    run = contextvars.copy_context().run
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-ins have no signature
        parameters = {}
    required = [
        p
        for p in parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]

    def notify(state: OptimizeResult) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                run(callback, intermediate_result=state)
            elif len(required) == 2:  # trust-constr's form
                return bool(run(callback, state.x.copy(), state))
            else:
                run(callback, state.x)
        except StopIteration:
            return True
        return False

    return notify


class Monitor:
    def __init__(
        self,
        notify: Callable[[OptimizeResult], bool] | None = None,
        *,
        history: bool = False,
        return_all: bool = False,
        table: bool = False,
        progress: bool = False,
    ) -> None:
        self.notify, self.table = notify, table
        self.nit = 0
        self.history: list[OptimizeResult] | None = [] if history else None
        self.allvecs: list[Any] | None = [] if return_all else None
        self.watched = history or return_all or table or progress or notify is not None
        self.bar: Any = None
        self.tqdm = (
            checks.extra("tqdm.auto", "progress=True", "progress").tqdm if progress else None
        )
        self.started = perf_counter()

    def begin(self, point: Point, describe: Describe) -> None:
        if self.watched:
            self.last_x = describe(point).x
            if self.allvecs is not None:
                self.allvecs.append(self.last_x.copy())
        if self.table:
            print(f"{'nit':>6} {'nfev':>7} {'value':>16} {'gradient':>10} {'step':>10}")
        if self.tqdm is not None:
            self.bar = self.tqdm(unit=" iterations", miniters=0)

    def count_from(self, nit: int) -> None:
        """So many iterations have been made where it could not see them."""
        self.nit = nit

    def show_calls(self, calls: int) -> None:
        """The bar then keeps moving through a long check, between two iterations."""
        if self.bar is not None:
            self.bar.set_description_str(f"{calls} calls", False)
            self.bar.update(0)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

    def record(self, point: Point, describe: Describe) -> bool:
        """Count an iteration. True if the callback asks to stop."""
        self.nit += 1
        if not self.watched:
            return False
        state = describe(point)
        state.nit = self.nit
        if self.allvecs is not None:
            self.allvecs.append(state.x.copy())
        if self.history is not None or self.table:
            row = self._row(state)
            if self.history is not None:
                self.history.append(row)
            if self.table:
                print(
                    f"{row.nit:6d} {row.nfev:7d} {row.fun:16.8e} "
                    f"{row.grad_norm:10.2e} {row.step_norm:10.2e}"
                )
        if self.bar is not None:
            value = state.get("cost", state.fun)
            self.bar.set_postfix_str(f"value {value:.8g}, gradient {state.optimality:.1e}", False)
            self.bar.update()
        return self.notify is not None and self.notify(state)

    def _row(self, state: OptimizeResult) -> OptimizeResult:
        step, self.last_x = kernels.norm(state.x - self.last_x), state.x.copy()
        return OptimizeResult(
            nit=self.nit,
            fun=state.get("cost", state.fun),
            grad_norm=state.optimality,
            step_norm=step,
            seconds=perf_counter() - self.started,
            **{name: state[name] for name in ("nfev", "njev", "nhev") if name in state},
        )

    def records(self) -> dict[str, Any]:
        kept = {"history": self.history, "allvecs": self.allvecs}
        return {name: value for name, value in kept.items() if value is not None}
