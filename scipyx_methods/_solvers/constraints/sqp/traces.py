"""Trace components: variables so near a bound that no model of f holds on their own scale.

An entropy at 1e-10 has a curvature of 1e10, which differences cannot follow, and it spoils every
step. Yet it can change f by next to nothing. So after a stall such variables are left to rest, and
values of the Lagrangian on either side show that they have nothing to gain.
"""

from typing import NamedTuple

import numpy as np

from ...._typing import TINY, Array
from ...stopping.thresholds import MARGIN, OBJECTIVE_TEST
from ..nlp import NLP, Iterate


class TraceThresholds(NamedTuple):
    share: float = 1e-3  # of its length, within which a variable is near a bound
    closest: float = 0.9  # share of that distance which a probe may cover, as f may fail beyond


TRACES = TraceThresholds()


def _gaps(nlp: NLP, x: Array) -> Array:
    return np.array([x - nlp.lower, nlp.upper - x])


def find_traces(nlp: NLP, point: Iterate, lengths: Array) -> Array:
    near = _gaps(nlp, point.x).min(axis=0) < TRACES.share * lengths
    return near & (nlp.lower < nlp.upper)


def have_more_to_gain(
    nlp: NLP, point: Iterate, traces: Array, lengths: Array, size: float
) -> Array:
    """`size` is that of f. Each is moved so far that an entropy would show the acceptable level."""
    data, gaps, gaining = point.data, _gaps(nlp, point.x), np.zeros_like(traces)
    least = OBJECTIVE_TEST.acceptable * lengths
    clear = MARGIN.clear_fall * nlp.noise(point) + TINY
    moves = np.maximum(np.sqrt(least * gaps.min(axis=0)), np.maximum(least, clear / size * lengths))
    for j in np.flatnonzero(traces):
        for side, gap in zip((-1, 1), gaps[:, j], strict=True):
            if gap <= least[j]:
                continue
            x = point.x.copy()
            x[j] += side * min(moves[j], TRACES.closest * gap)
            there = nlp.probe(x)
            gaining[j] |= there is None or (
                point.f - there.f + data.multipliers.dot(there.data.c - data.c) > clear
            )
    return gaining
