"""Starts for many curves: from a few that are searched, and then from curves that look alike."""

from math import ceil, inf, sqrt

import numpy as np

from ..._routine.fit.table import CONVERGED, COST, OUTCOME, PARAMETERS, UNFINISHED
from ..._typing import TINY, Array
from ..initial_guess.residual_tests import (
    RESIDUAL_TESTS,
    is_significant,
)
from ..initial_guess.stages import INITIAL_GUESS
from .blank import BLANK, smoothness
from .block import Block, Settings
from .stack import Stack, row_of

SAMPLE, SEEDS = 200, 4  # curves that are looked at, and the clearest of them, which are searched
LIBRARY, PASSES = 256, 3  # good fits that others may start from, and how often they try that
ALIKE = 0.5  # the correlation of two curves, above which one may start from the other
FRUITLESS = 3  # searches in a row that find nothing better, after which a block makes no more
# A search is dear, so it takes a plain correlation, or a residual of this many deviations.
PLAINLY_OFF = 4.5


def _at_most(count: int, rows: Array) -> Array:
    return rows[:: ceil(len(rows) / count)]


def _centred(values: Array, weights: Array) -> Array:
    """Weighted, and with the mean of each row removed."""
    values, squares = np.where(weights != 0, values, 0.0), weights * weights
    mean = (values * squares).sum(axis=1) / (squares.sum(axis=1) + TINY)
    return weights * (values - mean[:, None])


def find_seeds(settings: Settings, stack: Stack) -> Array:
    """The parameters of a few curves with a clear signal, as rows. There may be none."""
    curves = stack.take(np.unique(np.linspace(0, stack.count - 1, SAMPLE).astype(int)))
    signals = _centred(curves.y, curves.weights)
    clear = np.argsort(-smoothness(curves, signals), kind="stable")
    clear = clear[curves.usable[clear]]
    chosen = np.unique(clear[:: max(clear.size // (4 * SEEDS), 1)][:SEEDS])
    found = [settings.search(curves, i) for i in chosen.tolist()]
    return np.array([each.x for each in found if each and each.success]).reshape(-1, stack.n)


class BlockStarts:
    def __init__(self, block: Block, unknown: Array) -> None:
        self.block, self.curves, self.unknown = block, block.curves, unknown
        self.signals = _centred(self.curves.y, self.curves.weights)

    def nearest(self, library: Array, which: Array) -> Array:
        """For each of these curves, the parameters in the library that give the most like shape."""
        block, curves = self.block, self.curves
        weights = np.atleast_2d(row_of(curves.weights, which))
        lower, upper = np.moveaxis(row_of(curves.boxes, which), -2, 0)
        if curves.own_x or len(curves.boxes) > 1:  # then each has its own values
            library = _at_most(2 * SEEDS, library)
            likeness = np.empty((which.size, len(library)))
            for k, p in enumerate(library):
                points = np.clip(np.tile(p, (which.size, 1)), lower, upper)
                shapes = _centred(block.model(points.T.copy(), which), weights)
                likeness[:, k] = (shapes * self.signals[which]).sum(axis=1) / np.linalg.norm(
                    shapes, axis=1
                )
        else:
            values = block.model(library.T.copy(), np.zeros(len(library), np.intp))
            shapes = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
            likeness = (
                (weights * self.signals[which]) @ shapes.T / np.sqrt(weights**2 @ shapes.T**2)
            )
        return np.clip(library[np.nan_to_num(likeness, nan=-inf).argmax(axis=1)], lower, upper)

    def starts(self, library: Array, which: Array) -> Array:
        """For every curve. The entries that the user gave stay as they are."""
        starts = np.broadcast_to(self.curves.starts, self.block.points.shape).copy()
        if len(library) and which.size:
            starts[which] = np.where(self.unknown, self.nearest(library, which), starts[which])
        return starts

    def _judge(self) -> tuple[Array, Array]:
        """Which fits are plainly good, and how bad each is: above 1, it is worth a search."""
        block, curves = self.block, self.curves
        left = np.where(curves.weights != 0, curves.weights * (curves.y - block.fitted), 0.0)
        squares, total = 2 * block.table[:, COST], (self.signals**2).sum(axis=1)
        exact = squares <= RESIDUAL_TESTS.rounded**2 * ((curves.weights * curves.y) ** 2).sum(
            axis=1
        )
        smooth = smoothness(curves, left)
        explains = is_significant(total - squares, squares, block.freedom, block.n)
        good = (block.table[:, OUTCOME] == CONVERGED) & (exact | (explains & (smooth <= 1)))
        spikes = np.abs(left).max(axis=1) * np.sqrt(left.shape[1] / squares) / PLAINLY_OFF
        # With few points, no correlation can be many deviations.
        limit = min(BLANK.correlated, 0.6 * sqrt(left.shape[1])) / RESIDUAL_TESTS.correlated
        badness = np.nan_to_num(np.maximum(smooth / limit, spikes), nan=inf)
        # What is not explained at all may be noise, or too rapid to look smooth. Large is likelier.
        badness = np.maximum(badness, ~explains * (1 + total / (10 * total.max() + TINY)))
        return good, np.where(good | exact | ~curves.usable, 0.0, badness)

    def _retry(self, starts: Array, which: Array) -> int:
        """Keep the new fits that are materially better, and count them."""
        block, wanted = self.block, np.isin(np.arange(len(starts)), which)
        table, fitted = np.zeros_like(block.table), np.zeros_like(self.signals)
        block.descend(starts, wanted, table, fitted)
        new, old = table[which], block.table[which]
        rescued = (new[:, OUTCOME] == CONVERGED) & (old[:, OUTCOME] == UNFINISHED)
        better = which[
            new[:, COST]
            < old[:, COST]
            * np.where(rescued, 1 + INITIAL_GUESS.material, 1 - INITIAL_GUESS.material)
        ]
        assert block.fitted is not None
        block.table[better], block.fitted[better] = table[better], fitted[better]
        return better.size

    def make_positive(self) -> None:
        """Turn the signs that the model does not see, such as those of widths."""
        block, n = self.block, self.block.n
        assert block.fitted is not None
        for j in np.flatnonzero(self.unknown | (self.curves.starts > 0).all(axis=0)):
            turned, upper = -block.points[:, j], self.curves.boxes[:, 1, j]
            if (which := np.flatnonzero((turned > 0) & (turned <= upper))).size:
                signs, values = np.where(np.arange(n) == j, -1.0, 1.0), block.fitted[which]
                changes = block.model((signs * block.points[which]).T.copy(), which) - values
                same = np.abs(changes).max(axis=1) <= RESIDUAL_TESTS.rounded * np.abs(values).max(
                    axis=1
                )
                block.table[which[same], PARAMETERS:] *= np.r_[
                    signs, np.outer(signs, signs).ravel()
                ]

    def improve(self) -> None:
        """Fit the doubtful curves again from good ones, and search those that stay plainly bad."""
        block, searched, fruitless = self.block, np.zeros(len(self.signals), bool), 0
        for _ in range(PASSES):
            good, badness = self._judge()
            doubtful, library = np.flatnonzero(~good & self.curves.usable), block.points[good]
            if not (doubtful.size and len(library)):
                break
            if not self._retry(self.starts(_at_most(LIBRARY, library), doubtful), doubtful):
                break
        while fruitless < FRUITLESS and (badness := self._judge()[1] * ~searched).max() > 1:
            i = int(badness.argmax())
            found, searched[i] = block.settings.search(self.curves, i), True
            before = block.table[i, COST]
            if found is None or not found.cost < (1 - INITIAL_GUESS.material) * before:
                fruitless += 1
                continue
            # A search of mere noise always finds a little.
            reduction = (before - found.cost) * block.freedom[i]
            fruitless = (
                0
                if reduction > RESIDUAL_TESTS.significant * block.n * found.cost
                else fruitless + 1
            )
            others = np.flatnonzero(badness > 1)
            shapes = self.signals[others] / np.linalg.norm(self.signals[others], axis=1)[:, None]
            alike = np.union1d(others[shapes @ shapes[others.searchsorted(i)] > ALIKE], [i])
            starts = self.starts(found.x[None], alike)
            starts[i] = found.x
            self._retry(starts, alike)
