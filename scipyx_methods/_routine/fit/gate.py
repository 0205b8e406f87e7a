"""Which fits the routine solver takes."""

from collections.abc import Collection, Mapping
from math import inf
from typing import Any

from ..._driver.option_names import TOLERANCES
from ..._inputs.memory import has_room
from ..._kernels.losses import LOSSES
from ..gate import (
    GENERAL,
    PLANNED,
    REAL_TYPES,
    SHORT,
    Rule,
    Way,
    always,
    jacobian_rule,
    nonnegative,
    only_at,
    positive,
    unless_set,
    way_of,
)
from ..thresholds import ROUTINE_SIZE

CALL_LIMITS = frozenset(["maxfun", "max_nfev"])


def _loss(loss: Any) -> Way:
    if callable(loss):
        return GENERAL
    return SHORT if type(loss) is str and (loss in LOSSES or loss == "linear") else PLANNED


FIT_RULES: dict[str, Rule] = {
    "args": lambda args: SHORT if type(args) is tuple else PLANNED,
    "loss": _loss,
    "x_scale": only_at("jac"),
    "constraints": lambda rows: SHORT if type(rows) in (list, tuple) and not rows else GENERAL,
    **dict.fromkeys([*TOLERANCES, *CALL_LIMITS], nonnegative),
    **dict.fromkeys(["f_scale", "diff_step"], positive),
    **dict.fromkeys(["verbose", "history", "progress"], unless_set),
    **dict.fromkeys(
        ["kwargs", "callback", "workers", "maxiter", "maxtime", "tr_options", "c1", "c2"],
        always(PLANNED),
    ),
}


def patience_for(options: Mapping[str, Any]) -> int:
    """The Jacobians and failed steps that the routine fit is given."""
    robust = options.get("loss") not in (None, "linear")
    return ROUTINE_SIZE.robust_patience if robust else ROUTINE_SIZE.fit_patience


class FitGate:
    """An option of the method that has no rule above must be unset, or have its `usual` value."""

    def __init__(self, names: Collection[str], usual: Mapping[str, tuple[Any, ...]]) -> None:
        self.rules = {name: only_at(*usual.get(name, ())) for name in names} | FIT_RULES

    def way(self, options: Mapping[str, Any], jac: Any, n: int, calls: int = 0) -> Way:
        """`calls` have been made already. The short path keeps no limit that it could reach."""
        if n > ROUTINE_SIZE.parameters:
            return GENERAL
        way = jacobian_rule(jac)
        if not (options and way):
            return way
        if not (way := min(way, way_of(options, self.rules))):
            return GENERAL
        patience, trials = patience_for(options), options.get("max_nfev")
        if isinstance(trials, REAL_TYPES) and trials <= calls + 2 * patience + 2:
            return GENERAL  # which alone can stop between its trials
        if way is SHORT and (most := options.get("maxfun")) is not None:
            way = SHORT if most > calls + patience * (n + 2) + 2 else PLANNED
        # It is an error to turn every test off.
        return way if any(options.get(name, inf) is not None for name in TOLERANCES) else PLANNED

    def takes_curve(self, options: Mapping[str, Any], n: int, m: int, calls: int = 0) -> bool:
        """Whether it can run on the model and its data, with the default test and differences."""
        for name, value in options.items():
            if value is not None and name not in CALL_LIMITS:
                return False
        return self.way(options, None, n, calls) is SHORT and has_room((n + 5) * m)


def takes_residuals(n: int, m: int) -> bool:
    """Once their number is known. It may hold four Jacobians, with the user's and its copy."""
    return n <= m and n * m <= ROUTINE_SIZE.fit_entries and has_room((4 * n + 6) * m)
