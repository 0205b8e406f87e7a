"""Moves from a fit whose parts may be in the wrong places. No model is known by name.

A component is a term of the projection, with the nonlinear parameters that shape no other.
"""

from collections.abc import Iterator
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .variable_projection import VariableProjection, other_value


class ComponentThresholds(NamedTuple):
    nudge: float = 1e-3  # share of a parameter, by which it is moved to see what it shapes
    unchanged: float = (
        1e-9  # share of the values: a term that changes by less does not depend on it
    )
    most_own: int = 4  # parameters of a component that are exchanged or placed in every order


COMPONENTS = ComponentThresholds()


class Component(NamedTuple):
    own: list[int]
    values: Array  # what it adds to the weighted model


def components_of(projection: VariableProjection, p: Array, free: Array) -> list[Component]:
    """Terms that the same parameters shape, such as a sine and its cosine, are one component."""
    terms, weights = projection.terms(p.copy()), np.r_[1.0, projection.weights_of(p)]
    rounding = (
        COMPONENTS.unchanged * np.abs(terms).max(axis=1)
        + 1e3 * projection.trials.eps * np.abs(terms[0]).max()
    )
    groups: dict[tuple[int, ...], list[int]] = {}
    for j in free.tolist():
        moved = p.copy()
        moved[j] = other_value(p, j, COMPONENTS.nudge, projection.limits)
        changed = ~(np.abs(projection.terms(moved) - terms).max(axis=1) <= rounding)
        groups.setdefault(tuple(np.flatnonzero(changed).tolist()), []).append(j)
    # A parameter that shapes no term here is of a component that has left the data.
    lost = groups.pop((), [])
    found = [
        Component(sorted(own + lost), weights[list(shaped)] @ terms[list(shaped)])
        for shaped, own in groups.items()
        if not any(set(other) < set(shaped) for other in groups)
    ]
    return found + [Component(lost, 0 * terms[0])] * bool(lost)


def exchanges(p: Array, components: list[Component]) -> Iterator[Array]:
    """Each pair with their roles swapped. Like parameters are usually listed in the same order."""
    for first, second in combinations(components, 2):
        fewer, more = sorted(
            ([j for j in a.own if j not in b.own] for a, b in ((first, second), (second, first))),
            key=len,
        )
        if not 0 < len(fewer) <= len(more) <= COMPONENTS.most_own:
            continue
        for places in map(list, permutations(more, len(fewer))):
            new = p.copy()
            new[fewer], new[places] = p[places], p[fewer]
            yield new


def placings(p: Array, values: tuple[float, ...], places: list[int], apart: int) -> Iterator[Array]:
    """The values in any of these places that are no more than `apart` from each other."""
    for chosen in permutations(range(len(places)), len(values)):
        if max(chosen) - min(chosen) <= apart:
            new = p.copy()
            new[[places[k] for k in chosen]] = values
            yield new
