"""The parameters of a model by name: which are fitted, and their starts and bounds."""

from collections.abc import Iterable, Mapping
from math import inf
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import as_numbers, as_scalar
from ..._inputs.box import read_sides
from ..._typing import Array, Function
from ..estimates.names import Layout, Signature, require_known, signature_of

Sides = tuple[float, float]
OPEN = -inf, inf
ALL_FIXED = (
    "There is no parameter to fit: all are fixed, or the model names none. For a model that takes "
    "*args, give p0 as a list."
)


class Parameters(NamedTuple):
    """`starts` and `bounds` have only those of the `varied` names that the user gave one."""

    order: list[str]  # of all that the model is given. The first `by_position` go by position
    by_position: int
    varied: list[str]
    fixed: dict[str, Any]
    shared: list[str] | None
    starts: dict[str, Any]
    bounds: dict[str, Sides]
    guesses: dict[str, Any]  # the model's defaults, from which a search begins
    places: dict[str, Array] | None = None  # of the entries, if a parameter is an array

    def limits(self) -> list[list[float]]:
        sides = [self.bounds.get(name, OPEN) for name in self.varied]
        return [[low for low, _ in sides], [high for _, high in sides]]

    def bind(self, function: Function) -> Function:
        """A function of x and the varied parameters alone."""
        if self.places is not None:
            return Gathered(function, Layout(self.order, self.places, self.fixed), self.by_position)
        if self.by_position == len(self.order) == len(self.varied):
            return function
        return Bound(function, self)


class Gathered:
    """It gathers the entries of each array."""

    def __init__(self, function: Function, layout: Layout, by_position: int) -> None:
        self.function, self.layout, self.positional = function, layout, layout.order[:by_position]

    def __call__(self, x: Any, *values: float) -> Any:
        named = self.layout.values(np.array(values))
        positional = [named.pop(name) for name in self.positional]
        return self.function(x, *positional, **named)


class Bound:
    """A class, so that it can be sent to worker processes."""

    def __init__(self, function: Function, parameters: Parameters) -> None:
        order, self.function, self.count = parameters.order, function, parameters.by_position
        self.arguments = [parameters.fixed.get(name) for name in order]
        self.places, self.keywords = list(map(order.index, parameters.varied)), order[self.count :]

    def __call__(self, x: Any, *values: float) -> Any:
        arguments = self.arguments.copy()
        for place, value in zip(self.places, values, strict=False):
            arguments[place] = value
        if not self.keywords:
            return self.function(x, *arguments)
        named = dict(zip(self.keywords, arguments[self.count :], strict=True))
        return self.function(x, *arguments[: self.count], **named)


def read_parameters(model: Function, p0: Any, bounds: Any, fixed: Any, shared: Any) -> Parameters:
    signature = signature_of(checks.function("model", model), 1)
    fixed = {} if fixed is None else checks.mapping("fixed", fixed)
    shared = None if shared is None else _read_shared(shared)
    starts, listed = _read_starts(p0)
    for start in () if shared is not None else starts.values() if listed is None else listed:
        if not isinstance(start, float | int) and np.size(np.array(start, object)) > 1:
            return _with_arrays(signature, starts, listed, bounds, fixed)
    by_name = type(bounds) is dict or (bounds is not None and isinstance(bounds, Mapping))
    sides = {name: _read_pair(name, pair) for name, pair in bounds.items()} if by_name else {}
    mentioned = {"p0": starts, "bounds": sides, "fixed": fixed, "shared": shared or ()}
    order, by_position = _arguments(signature, mentioned, listed, fixed)
    varied = [name for name in order if name not in fixed] if fixed else order
    if listed is not None:
        starts = dict(zip(_covered(len(listed), order, varied), listed, strict=True))
    if bounds is not None and not by_name:
        sides = _read_sides(bounds, order, varied)
    if shared and (both := [name for name in shared if name in fixed]):
        raise ValueError(f"{both[0]!r} is in both fixed and shared. A fixed value serves all sets.")
    if sides:
        fixed |= {name: low for name, (low, high) in sides.items() if low == high} | fixed
        varied = [name for name in varied if name not in fixed]
        sides = {name: sides[name] for name in varied if sides.get(name, OPEN) != OPEN}
    if not varied:
        raise ValueError(ALL_FIXED)
    starts = {name: start for name in varied if (start := starts.get(name)) is not None}
    shared = shared and [name for name in varied if name in shared]
    return Parameters(order, by_position, varied, fixed, shared, starts, sides, signature.defaults)


def _with_arrays(
    signature: Signature, starts: Any, listed: list[Any] | None, bounds: Any, fixed: dict[str, Any]
) -> Parameters:
    from .arrays import read_entries

    given = {"bounds": bounds if isinstance(bounds, Mapping) else (), "fixed": fixed}
    mentioned = {key: [str(name).partition("[")[0] for name in given[key]] for key in given}
    order, by_position = _arguments(signature, mentioned | {"p0": starts}, listed, fixed)
    free = [name for name in order if name not in fixed]
    if listed is not None:
        starts = dict(zip(_covered(len(listed), order, free), listed, strict=True))
    if not free:
        raise ValueError(ALL_FIXED)
    layout, starts, sides = read_entries(free, starts, bounds, fixed)
    if not (varied := layout.names()):
        raise ValueError(ALL_FIXED)
    facts = layout.fixed, None, starts, sides, signature.defaults, layout.places
    return Parameters(order, by_position, varied, *facts)


def _arguments(
    signature: Signature, mentioned: dict[str, Any], listed: list[Any] | None, fixed: dict[str, Any]
) -> tuple[list[str], int]:
    """What the model is given, and how many go by position. Defaults that stay join `fixed`."""
    order, keywords, defaults, more, any_keyword = signature
    if more and listed is not None:
        order = order + [f"{more}{i}" for i in range(len(listed) - len(order))]
    if not (keywords or defaults or any_keyword):
        for argument, names in mentioned.items():
            require_known(names, order, argument)
        return order, len(order)
    named = dict.fromkeys(name for names in mentioned.values() for name in names)
    if any_keyword:
        keywords = keywords + [name for name in named if name not in order + keywords]
    for argument, names in mentioned.items():
        require_known(names, order + keywords, argument)
    free = [name for name in order if name not in fixed]
    # As in `curve_fit`, a short list of starts leaves the later parameters at their defaults.
    beyond = free[len(listed) :] if listed is not None else []
    for name in free:
        default = defaults.get(name, 0.0)
        is_number = isinstance(default, Real) and not isinstance(default, bool)
        if name not in named and name in defaults and (name in beyond or not is_number):
            fixed[name] = default
    return order + [name for name in keywords if name in named or name not in defaults], len(order)


def _read_shared(shared: Any) -> list[str]:
    if isinstance(shared, str):
        return [shared]
    if not isinstance(shared, Iterable):
        raise TypeError(f"shared must be a list of names, not {shared!r:.60}.")
    return list(shared)


def _read_starts(p0: Any) -> tuple[Mapping[str, Any], list[Any] | None]:
    """By name, or else as a list."""
    if type(p0) is dict or p0 is None:
        return p0 or {}, None
    if isinstance(p0, list | tuple):
        return {}, list(p0)
    if isinstance(p0, Mapping):
        return p0, None
    if hasattr(p0, "keys") and all(isinstance(name, str) for name in p0.keys()):  # noqa: SIM118
        return dict(p0), None  # a labelled pandas Series
    array = np.asarray(p0)
    return {}, (array if array.dtype == object else as_numbers(p0, "p0")).reshape(-1).tolist()


def _covered(count: int, order: list[str], varied: list[str]) -> list[str]:
    if count not in (len(varied), len(order)):
        raise ValueError(f"p0 has {count} values, for the parameters {', '.join(varied)}.")
    return varied if count == len(varied) else order


def _read_pair(name: str, pair: Any) -> Sides:
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(f"bounds for {name!r} must be (lower, upper), not {pair!r:.60}.") from None
    low, high = _read_side(name, low, -inf), _read_side(name, high, inf)
    if not low <= high or low == inf or high == -inf:
        raise ValueError(f"bounds leave no room for {name!r}: ({low}, {high}).")
    return low, high


def _read_side(name: str, side: Any, absent: float) -> float:
    if type(side) is float or type(side) is int:
        return float(side)
    return absent if side is None else as_scalar(side, f"Each of the bounds for {name!r}")


def _read_sides(bounds: Any, order: list[str], varied: list[str]) -> dict[str, Sides]:
    """As for `curve_fit`. They may cover the fixed parameters too."""
    try:
        names, box = varied, read_sides(bounds, len(varied))
    except ValueError:
        if len(order) == len(varied):
            raise
        names, box = order, read_sides(bounds, len(order))
    if box is None:
        return {}
    return dict(zip(names, zip(box.lower.tolist(), box.upper.tolist(), strict=True), strict=True))


def start_table(parameters: Parameters, sets: int) -> Array:
    """A row for each data set, with NaN for what has no start."""
    table = np.full((sets, len(parameters.varied)), np.nan)
    for j, name in enumerate(parameters.varied):
        if name not in parameters.starts:
            continue
        what = f"p0 for {name!r}"
        start = as_numbers(parameters.starts[name], what).reshape(-1)
        count = sets if parameters.shared is not None and name not in parameters.shared else 1
        if start.size not in (1, count):
            each = f", or one for each of the {count} data sets" if count > 1 else ""
            raise ValueError(f"{what} must be one number{each}, not {start.size}.")
        low, high = parameters.bounds.get(name, OPEN)
        if not np.isfinite(start).all():
            raise ValueError(f"{what} must be finite.")
        if not low <= start.min() <= start.max() <= high:
            raise ValueError(f"{what} is outside its bounds ({low:g}, {high:g}).")
        table[:, j] = start
    return table
