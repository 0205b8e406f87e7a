"""`FitResult`."""

from collections.abc import Callable
from functools import cached_property
from math import inf, log
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._inputs import checks
from ..._inputs.units import errors_like, x_like
from ..._typing import Array
from ..estimates.names import Layout, name_of
from ..estimates.result import Estimates
from .covariance import Inverse, whole_inverse
from .parameters import Parameters
from .problem import FitProblem, Sample, for_each_set
from .solution import Solution

if TYPE_CHECKING:
    from ..estimates.profile import Profile, Surface
    from .estimate import Estimate

STORED_FORMAT = 2  # which adds fields that have defaults


class FitResult(Estimates):
    """What `fit` has found. Print it for a table, with notes on anything that deserves care.

    Attributes
    ----------
    params, stderr : dict
        The values and their standard errors, by name. One that varies between data sets is an
        array. The error is 0 for a fixed parameter, and inf for one that the data leave open.
    names : list of str
        The free parameters, in the order of `cov`. One of data set k is written ``name[k]``.
    cov, correlation : ndarray
        The covariance matrix of the free parameters, and their correlations.
    chisq : float
        The sum of the squared weighted residuals, or the deviance of Poisson counts.
    dof : int
        The number of points, less that of the parameters that the data determine. A complex point
        counts twice.
    r_squared : float
        One minus the ratio of `chisq` to that of the best constant.
    aic, bic : float
        The information criteria of Akaike and of Schwarz. Lower is better.
    residuals : ndarray
        ``y - predict(x)``, unweighted, and masked where a point is left out. With `shared`, a list.
    success : bool
        Whether the fit has converged.
    message : str
        Why it ended.
    nfev : int
        Calls of the model. With `shared`, a call for each set counts as one.
    notes : list of str
        The caveats that the report prints.

    Examples
    --------
    >>> from scipyx_methods import fit
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = fit(line, [0, 1, 2, 3, 4], [1.1, 2.9, 5.2, 6.8, 9.0])
    >>> round(result.params["slope"], 2), round(result.stderr["slope"], 3)
    (1.97, 0.055)
    >>> [round(end, 2) for end in result.interval("slope")]
    [1.79, 2.15]
    """

    __module__ = "scipyx_methods"  # pickles name the public path, which will not move
    _MOST_ROWS = 8

    def __init__(self, problem: FitProblem, solution: Solution) -> None:
        self._problem, self._solution, self._theta = problem, solution, solution.theta
        self.success, self.message = solution.success, solution.message
        self.chisq, self.nfev = float(solution.chisq), solution.calls

    @cached_property
    def _inverse(self) -> Inverse:
        inverse = self._solution.inverse
        return inverse if isinstance(inverse, Inverse) else whole_inverse(inverse, len(inverse), [])

    @cached_property
    def _estimate(self) -> "Estimate":
        from .estimate import Estimate  # as values and errors need none of that

        facts = self._inverse, self._spread, self._variance, self.dof
        return Estimate(self._problem, self._solution, *facts)

    @cached_property
    def _spread(self) -> Inverse:
        """The covariance over `_variance`."""
        inverse, sandwich = self._inverse, self._solution.sandwich
        if sandwich is None or not 0 < self._variance < inf:
            return inverse
        return whole_inverse(sandwich[0] / self._variance, inverse.rank, inverse.undetermined)

    @property
    def dof(self) -> int:
        inverse = self._solution.inverse
        return self._solution.size - (
            inverse.rank if isinstance(inverse, Inverse) else len(inverse)
        )

    @property
    def _variance(self) -> float:
        """Of a weighted residual."""
        if self._solution.robust is not None:
            return self._solution.robust[1]
        if self._problem.known_variance and not self._problem.sandwich:
            return 1.0
        return self.chisq / self.dof if self.dof > 0 else inf

    @cached_property
    def _layout(self) -> Layout:
        return self._problem.layout()

    def _by_name(self, vector: Array, fixed: float | None = None) -> dict[str, Any]:
        parameters = self._problem.parameters
        if parameters.shared is None and parameters.varied == parameters.order:  # for a tiny fit
            return dict(zip(parameters.varied, vector.tolist(), strict=True))
        return super()._by_name(vector, fixed)

    @cached_property
    def _errors(self) -> Array:
        inverse = self._spread if self._problem.sandwich else self._solution.inverse
        variance = self._variance
        if variance == inf:
            return np.full(self._solution.theta.size, inf)
        errors = np.sqrt(np.abs(inverse.diagonal()) * variance)
        if isinstance(inverse, Inverse):
            errors[inverse.undetermined] = inf
        return errors

    @cached_property
    def cov(self) -> Array:
        matrix, unknown = self._spread.dense(), self._errors == inf
        matrix *= 1.0 if unknown.all() else self._variance
        matrix[unknown], matrix[:, unknown] = inf, inf
        return matrix

    @cached_property
    def correlation(self) -> Array:
        """NaN for a parameter that is undetermined."""
        from ..estimates.notes import correlations

        unknown = np.isin(np.arange(self._theta.size), self._inverse.undetermined)
        return correlations(self._spread.dense(), unknown)

    @cached_property
    def residuals(self) -> Any:
        return self._per_set(self._estimate.misfits())

    @cached_property
    def r_squared(self) -> float:
        """One minus the ratio of `chisq` to that of the best constant."""
        return self._estimate.r_squared()

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 log L``, where k counts the determined parameters."""
        return self._estimate.minus_twice_log_likelihood() + 2 * self._inverse.rank

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``k log m - 2 log L``."""
        penalty = self._inverse.rank * log(self._solution.size)
        return self._estimate.minus_twice_log_likelihood() + penalty

    @cached_property
    def notes(self) -> list[str]:
        from .diagnostics import notes_on

        return notes_on(self._estimate)

    def _per_set(self, values: list[Any], dataset: int | None = None) -> Any:
        return (
            values[0] if self._problem.parameters.shared is None or dataset is not None else values
        )

    def _at(self, x: Any, dataset: int | None) -> list[tuple[int, Any]]:
        """The sets that are asked about, each with its x."""
        samples = self._problem.samples
        if dataset is not None:
            if checks.count("dataset", dataset) >= len(samples):
                raise ValueError(f"dataset must be below {len(samples)}, not {dataset}.")
            sets = [(int(dataset), x)]
        elif self._problem.parameters.shared is None:
            sets = [(0, x)]
        else:
            sets = list(enumerate(for_each_set(x, len(samples), "x")))
        return [
            (k, x_like(own.x if at is None else at, own.x, own.x_sigma is not None))
            for (k, at), own in ((pair, samples[pair[0]]) for pair in sets)
        ]

    def predict(self, x: Any = None, *, dataset: int | None = None) -> Any:
        """The fitted curve at x, or at the data.

        With `shared` it is a list, for one x or for a list of them, unless you name a `dataset`.
        """
        curves = [self._estimate.curve(k, points) for k, points in self._at(x, dataset)]
        return self._per_set(curves, dataset)

    def band(
        self,
        x: Any = None,
        level: float = 0.95,
        kind: Literal["confidence", "prediction"] = "confidence",
        *,
        sigma: Any = None,
        dataset: int | None = None,
    ) -> tuple[Any, Any]:
        """``(low, high)`` at each x: for the true curve, or for a new observation.

        It is linear in the errors of the parameters, and for counts so is its logarithm. `sigma` is
        the error of a new observation, in the terms of the fit's. By default that is interpolated.
        `x` and `dataset` are as for `predict`. A complex band bounds each part.
        """
        from .bands import band

        level, sets = checks.fraction("level", level), self._at(x, dataset)
        predicts = checks.choice("kind", kind, ("confidence", "prediction")) == "prediction"
        samples = self._problem.samples
        sigmas = [sigma] if len(sets) == 1 else for_each_set(sigma, len(sets), "sigma")
        bands = [
            band(
                self._estimate,
                k,
                points,
                level,
                predicts,
                errors_like(errors, samples[k].y, "sigma"),
            )
            for (k, points), errors in zip(sets, sigmas, strict=True)
        ]
        low, high = (self._per_set(list(side), dataset) for side in zip(*bands, strict=True))
        return low, high

    def _surface(self, level: float) -> "Surface":
        from .surface import FitSurface

        return FitSurface(self._estimate, level)

    def _better(self, profile: "Profile") -> str:
        return (
            f"a better minimum, with chisq {profile.least:.6g} against {self.chisq:.6g}. The "
            f"interval is about that one. Fit again with p0={self._start_at(profile.centre)}."
        )

    def _errors_of(self, function: Callable[[Array], Array], places: list[Array]) -> Array:
        return self._estimate.errors_of(function, places)

    def plot(self, level: float = 0.95, *, dataset: int | None = None, ax: Any = None) -> Any:
        """Draw the data, the curve, its confidence band and the residuals. It needs Matplotlib.

        Returns the figure. Of many data sets, it shows the first ten or the one that you name.
        To draw in a figure of your own, give `ax`: one Axes, or a pair to get the residuals too.
        """
        from .picture import draw

        sets = [k for k, _ in self._at(None, dataset)]
        return draw(self._estimate, sets, checks.fraction("level", level), ax)

    def _title(self) -> str:
        problem = self._problem
        points = sum(series.joined(series.observed).size for series in self._estimate.series)
        sets = f" in {len(problem.samples)} data sets" * (len(problem.samples) > 1)
        errors = ", sandwich errors" * problem.sandwich
        kind = "Poisson fit" if problem.poisson else "Fit"
        return f"{kind} of {name_of(problem.model) or 'the model'} to {points} points{sets}{errors}"

    def _summary(self) -> str:
        measure = "deviance" if self._problem.poisson else "chisq"
        return f"{measure} {self.chisq:.5g}, dof {self.dof}, R^2 {self.r_squared:.4f}"

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, and the model."""
        problem, solution = self._problem, self._solution._replace(inverse=self._inverse)
        parameters = problem.parameters._replace(starts={}, guesses={})._asdict()
        samples = [sample._asdict() for sample in problem.samples]
        return {
            "format": STORED_FORMAT,
            "problem": problem._asdict() | {"parameters": parameters, "samples": samples},
            "solution": solution._asdict() | {"inverse": self._inverse._asdict()},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > STORED_FORMAT:
            raise ValueError("This FitResult is from a later release of scipyx_methods. Upgrade.")
        problem, solution = state["problem"], state["solution"]
        parts = {
            "parameters": Parameters(**problem["parameters"]),
            "samples": [Sample(**sample) for sample in problem["samples"]],
        }
        inverse = Inverse(**solution["inverse"])
        FitResult.__init__(
            self, FitProblem(**problem | parts), Solution(**solution | {"inverse": inverse})
        )
