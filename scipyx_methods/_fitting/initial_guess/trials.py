"""Evaluates the model at the search's trial points, where a failure loses only the point."""

from collections.abc import Callable
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._inputs.arrays import FLOAT64
from ..._inputs.errors import is_fatal
from ..._inputs.excursion import raise_if_fatal
from ..._typing import EPS, Array, Function
from ..curve.observations import Observations
from .reach import Reach
from .residual_tests import ResidualTests


class TrialDataThresholds(NamedTuple):
    # With more data than this, the search uses `sample` of them, which are enough for a start.
    many_points: int = 4000
    sample: int = 2000
    extremes: int = 100  # of those are the farthest from the median, so that a narrow peak is kept
    pointwise: float = 1e-9  # share by which sampling x may change the model's values
    window: int = 5  # points in a running median, which then ignores two outliers in a row
    fewest_windows: int = 3  # with less data than so many windows, no point is left out
    # The usual gap from that median is this quantile. It is above a half because many gaps are
    # zero, as the median is one of the points.
    usual_quantile: float = 0.6
    outlier: float = 8.0  # usual gaps, beyond which a point is an outlier


TRIAL_DATA = TrialDataThresholds()


class Exhausted(Exception):
    """The search has used up its calls or its time."""


class Lenient:
    """A model that gives NaN where it would raise. A class, so that it can go to a process."""

    def __init__(self, model: Function, shape: tuple[int, ...]) -> None:
        self.model, self.shape, self.failed = model, shape, False

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.model(*arguments)
        except Exception as error:
            if is_fatal(error):
                raise
            self.failed = True
            return np.full(self.shape, np.nan)


class Trials:
    """Calling it gives the weighted values, to compare with `target`, or NaN if f fails."""

    def __init__(self, data: Observations, most_calls: float, deadline: float) -> None:
        self.data, self.model, self.x, self.shape = data, data.model, data.x, data.y.shape
        self.calls, self.most_calls, self.deadline = 0, most_calls, deadline
        self.weigh: Callable[[Array], Array] | None = None if data.plain else data.whiten
        self.target, self.level = data.target(), data.level()
        self.y, self.predictors = data.counted(data.y), data.predictors()
        self.exhausted, self.failures = False, 0
        self.reach: Reach | None = None  # once the model has raised
        self.eps = EPS  # of the model's values

    def structure(self, n: int) -> ResidualTests:
        return ResidualTests(self.target, self.level, self.predictors, n)

    def __call__(self, *p: float) -> Array:
        if self.calls >= self.most_calls or (
            self.deadline < inf and perf_counter() > self.deadline
        ):
            self.exhausted = True
            raise Exhausted
        if self.reach is not None and self.reach.excludes(p):
            self.failures += 1
            return np.full(self.target.size, np.nan)
        self.calls += 1
        try:
            values = self.model(self.x, *p)
            usual = type(values) is np.ndarray and values.dtype == FLOAT64
            values = (
                values.copy() if usual and values.shape == self.shape else self._as_values(values)
            )
        except Exception as error:
            raise_if_fatal(error)
            self.reach = self.reach or Reach(len(p))
            self.reach.failed(p)
            self.failures += 1
            return np.full(self.target.size, np.nan)
        if self.reach is not None:
            self.reach.succeeded(p)
        return values if self.weigh is None else self.weigh(values)

    def _as_values(self, given: Any) -> Array:
        masked: Any = np.ma.asarray(given)
        if masked.dtype == np.float32:
            self.eps = float(np.finfo(np.float32).eps)
        values = masked.astype(complex).filled(np.nan)
        values = np.where(values.imag == 0, values.real, np.nan)
        return (
            values.reshape(self.shape).copy()
            if values.size > 1
            else np.full(self.shape, values.item())
        )

    def ignore_outliers(self) -> None:
        """Leave out the points that stand far from their neighbours, for a robust fit."""
        if (
            len(self.predictors) != 1
            or self.data.factor is not None
            or self.y.size < TRIAL_DATA.fewest_windows * TRIAL_DATA.window
        ):
            return
        order, gaps = np.argsort(self.predictors[0]), np.empty(self.y.size)
        windows = sliding_window_view(
            np.pad(self.y[order], TRIAL_DATA.window // 2, "reflect"), TRIAL_DATA.window
        )
        gaps[order] = np.abs(self.y[order] - np.median(windows, axis=1))
        gaps *= np.abs(self.level)
        usual = np.quantile(gaps, TRIAL_DATA.usual_quantile)
        kept = np.flatnonzero(gaps <= TRIAL_DATA.outlier * usual) if usual else np.arange(gaps.size)
        weigh = self.weigh or np.asarray
        self.weigh = lambda values: weigh(values)[kept]
        self._keep(kept)

    def thin_out(self, p: Array) -> None:
        """Show the model only a sample of very many points, if at p it works point by point."""
        data, m = self.data, self.y.size
        if (
            m <= TRIAL_DATA.many_points
            or m != data.y.size
            or data.factor is not None
            or data.y.ndim > 1
        ):
            return
        if type(self.x) is not np.ndarray or self.x.shape[-1:] != (m,):
            return
        order = np.argsort(-np.abs((self.y - np.median(self.y)) * self.level))
        others = np.random.default_rng(0).choice(
            order[TRIAL_DATA.extremes :], TRIAL_DATA.sample - TRIAL_DATA.extremes, replace=False
        )
        kept = np.sort(np.r_[order[: TRIAL_DATA.extremes], others])
        whole, before, weights = self(*p)[kept], (self.x, self.shape, self.weigh), self.level[kept]
        self.x, self.shape, self.weigh = self.x[..., kept], (TRIAL_DATA.sample,), weights.__mul__
        part = self(*p)
        if (
            part.shape == whole.shape
            and np.ptp(whole) > 0
            and np.allclose(part, whole, TRIAL_DATA.pointwise, 0)
        ):
            self._keep(kept)
        else:
            self.x, self.shape, self.weigh = before

    def _keep(self, kept: Array) -> None:
        self.target, self.level, self.y = self.target[kept], self.level[kept], self.y[kept]
        self.predictors = self.predictors[:, kept]
