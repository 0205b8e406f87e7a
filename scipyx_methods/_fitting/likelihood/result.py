"""`MLEResult`."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from math import inf, log, nan
from typing import Any

import numpy as np

from ..._model.differences.measurement import involved
from ..._typing import Array
from ..estimates import notes as words
from ..estimates.directions import DIRECTIONS, room_along, slopes_along
from ..estimates.names import Layout
from ..estimates.profile import Profile, Surface
from ..estimates.result import Estimates
from .findings import Findings
from .likelihood import Likelihood
from .surface import LikelihoodSurface

MLE_FORMAT = 1
NUDGE = 1e-4  # share of a parameter's size, by which it moves to show whether a value follows it


class MLEResult(Estimates):
    """What `mle` has found. Print it for a table, with notes on anything that deserves care.

    Attributes
    ----------
    params, stderr : dict
        The values and their standard errors, by name and in the shapes of the start. The error is
        0 for a fixed parameter, inf for one that the data leave open, and NaN for one on a bound.
    names : list of str
        The free parameters, in the order of `cov`. An entry of an array is written ``name[k]``.
    cov, correlation : ndarray
        The covariance matrix of the free parameters, and their correlations.
    nll : float
        Minus the log-likelihood at the estimate.
    aic, bic : float
        The information criteria of Akaike and of Schwarz. Lower is better. `bic` is NaN unless
        `nll` returns a term for each observation.
    success : bool
        Whether a maximum was reached.
    message : str
        Why the search ended.
    nfev : int
        Calls of `nll`, with those for the errors.
    notes : list of str
        The caveats that the report prints.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import mle
    >>> waits = np.array([0.8, 2.9, 0.3, 1.4, 4.1, 0.6, 1.9, 2.0])
    >>> result = mle(lambda rate: rate * waits - np.log(rate), {"rate": 1}, bounds={"rate": (0, 9)})
    >>> [round(end, 2) for end in result.interval("rate")]
    [0.26, 1.06]
    >>> [round(number, 2) for number in result.propagate(lambda rate: 1 / rate)]
    [1.75, 0.62]
    """

    __module__ = "scipyx_methods"  # pickles name the public path, which will not move
    _MOST_ROWS = 50

    def __init__(self, layout: Layout, found: Findings, model: dict[str, Any] | bytes) -> None:
        """`model` has what a profile needs. From a pickle it is still packed, or else empty."""
        self._places, self._found, self._model, self._theta = layout, found, model, found.theta
        self.success, self.message = found.success, found.message
        self.nll, self.nfev = found.nll, found.nfev
        self.aic = 2 * found.nll + 2 * found.rank
        self.bic = 2 * found.nll + found.rank * log(found.terms) if found.terms else nan

    @property
    def _layout(self) -> Layout:
        return self._places

    @cached_property
    def _open(self) -> Array:
        found = self._found
        return involved(found.level.T, np.linalg.norm(found.frame, axis=0)) & ~self._missing

    @cached_property
    def _missing(self) -> Array:
        return self._found.sides.any(axis=0) | self._found.unknown

    @cached_property
    def _errors(self) -> Array:
        errors = np.linalg.norm(self._found.spread, axis=0)
        errors[self._open], errors[self._missing] = inf, nan
        return errors

    @cached_property
    def cov(self) -> Array:
        matrix = self._found.spread.T @ self._found.spread
        for which, value in ((self._open, inf), (self._missing, nan)):
            matrix[which], matrix[:, which] = value, value
        return matrix

    @cached_property
    def correlation(self) -> Array:
        """NaN for a parameter that has no finite error."""
        spread = self._found.spread
        return words.correlations(spread.T @ spread, ~np.isfinite(self._errors))

    @cached_property
    def notes(self) -> list[str]:
        names, found = self.names, self._found
        consequence = "so has no error, and is held there for those of the others"
        return [
            *found.remarks,
            *words.on_bounds(names, found.sides, consequence),
            *words.on_undetermined([names[j] for j in np.flatnonzero(self._open)]),
            *words.on_correlations(words.strong_pairs(names, self.correlation)),
        ]

    def _surface(self, level: float) -> Surface:
        if isinstance(self._model, bytes):
            try:
                self._model = pickle.loads(self._model)
            except Exception as error:
                raise ValueError(
                    "interval needs nll, which was not stored with this result or cannot be "
                    "imported here. Call mle again, with these params as the start."
                ) from error
        assert isinstance(self._model, dict)
        model = self._model.copy()
        constraints = model.pop("constraints")
        likelihood = Likelihood(layout=self._layout, **model)
        return LikelihoodSurface(likelihood, constraints, self._found, level)

    def _better(self, profile: Profile) -> str:
        return (
            f"a better maximum, with nll {profile.least / 2:.8g} against {self.nll:.8g}. The "
            f"interval is about that one. Start again from {self._start_at(profile.centre)}."
        )

    def _errors_of(self, function: Callable[[Array], Array], places: list[Array]) -> Array:
        theta, found = self._theta, self._found

        def slopes(rows: Array, steps: Any) -> Array:
            steps = np.minimum(steps, room_along(theta, rows, found.limits) * (1 - 1e-9))
            return slopes_along(function, theta, rows, steps)

        rows = found.spread[np.isfinite(found.spread).all(axis=1)]
        errors = np.linalg.norm(slopes(rows, DIRECTIONS.first_step), axis=-1)
        sizes = NUDGE * np.where(theta == 0, 1.0, np.abs(theta))
        if found.level.size:
            own = np.linalg.norm(slopes(found.frame, DIRECTIONS.first_step), axis=-1)
            nudges = 1 / (np.abs(found.level) / sizes).max(axis=1)
            errors = np.where(involved(slopes(found.level, nudges), own), inf, errors)
        for j in np.flatnonzero(self._missing):
            nudged = theta.copy()
            nudged[j] += -sizes[j] if found.sides[1, j] else sizes[j]
            errors = np.where(
                function(np.clip(nudged, *found.limits)) == function(theta), errors, nan
            )
        return np.asarray(errors)

    def _title(self) -> str:
        return self._found.title

    def _summary(self) -> str:
        bic = f", BIC {self.bic:.2f}" * bool(self._found.terms)
        return f"nll {self.nll:.3f}, AIC {self.aic:.2f}{bic}"

    def __deepcopy__(self, memo: dict[int, Any]) -> "MLEResult":
        return MLEResult(deepcopy(self._layout, memo), deepcopy(self._found, memo), self._model)

    def __copy__(self) -> "MLEResult":
        return MLEResult(self._layout, self._found, self._model)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data. The model is packed apart, so that the rest opens where it cannot."""
        try:
            model = self._model if isinstance(self._model, bytes) else pickle.dumps(self._model)
        except Exception:  # a lambda, or a function within another
            model = b""
        parts = {"layout": self._layout._asdict(), "found": self._found._asdict(), "model": model}
        return {"format": MLE_FORMAT} | parts

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > MLE_FORMAT:
            raise ValueError("This MLEResult is from a later release of scipyx_methods. Upgrade.")
        MLEResult.__init__(
            self, Layout(**state["layout"]), Findings(**state["found"]), state["model"]
        )
