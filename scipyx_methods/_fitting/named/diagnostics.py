"""What a careful person would want to be told about a fit."""

from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from ..._typing import Array
from ..estimates.notes import (
    correlations,
    listing,
    on_bounds,
    on_correlations,
    on_undetermined,
    strong_pairs,
)
from ..initial_guess.residual_tests import ResidualTests
from .counts import Counts
from .joint import Joint
from .orthogonal import Orthogonal
from .robust import ROBUST, deviation_of
from .series import Series

if TYPE_CHECKING:
    from .estimate import Estimate


class NoteThresholds(NamedTuple):
    unlikely: float = 1e-3  # the chance of a chisq so far from the degrees of freedom
    least_mean: float = 0.5  # of a bin whose residual counts in the test for structure
    normal_mean: float = 5.0  # of every bin, for the deviance to be like a chi-square
    uneven: float = 1.5  # ratio of the scatter in two thirds of the points, that biases the errors
    exact: float = 1e-9  # share of the data, below which residuals are no noise
    overdispersed: float = 2.0  # times what counts should leave of the deviance: it is a poor fit


NOTES = NoteThresholds()


def residual_tests(series: Series, n: int, kept: Array | slice = slice(None)) -> ResidualTests:
    data = series.data
    return ResidualTests(data.target()[kept], data.level()[kept], data.predictors()[:, kept], n)


def _standardised(series: Series, fitted: Array, minimised: Array) -> tuple[Array | slice, Array]:
    """Some of the points, and residuals there that would be like noise if the model were right."""
    if not isinstance(series, Counts):
        return slice(None), minimised
    kept = np.flatnonzero(fitted >= NOTES.least_mean * series.unit)
    return kept, (series.observed - fitted)[kept] / np.sqrt(
        fitted[kept]
    )  # the deviance's are biased


def _has_structure(joint: Joint, k: int, fitted: Array, minimised: Array) -> bool:
    kept, residuals = _standardised(joint.series[k], fitted, minimised)
    sets = len(joint.series)
    return residuals.size > 2 and residual_tests(
        joint.series[k], joint.columns.shape[1], kept
    ).has_structure(residuals, joint.robust, sets)


def poorly_fitted(joint: Joint, fitted: list[Array], minimised: Array) -> list[int]:
    """The sets that the model plainly misses."""
    problem, sets, missed, explained = joint.problem, len(fitted), [], False
    own = sum(sets == 1 or problem.is_per_set(name) for name in problem.parameters.varied)
    parts = joint.by_set(minimised)
    for k, (series, values, part) in enumerate(zip(joint.series, fitted, parts, strict=True)):
        tests, left = residual_tests(series, own), series.data.weigh(series.observed - values)
        explained = explained or tests.explains(left, joint.robust)
        unlikely = (
            isinstance(series, Counts)
            and chdtrc(part.size, part @ part / NOTES.overdispersed) < NOTES.unlikely
        )
        if (unlikely or _has_structure(joint, k, values, part)) and tests.is_poor(
            left, joint.robust
        ):
            missed.append(k)
    # Among many sets some may well be blank, so it is enough that one explains something.
    return missed if explained else list(range(sets))


def notes_on(estimate: "Estimate") -> list[str]:
    solution, names = estimate.solution, estimate.problem.layout().names()
    notes = [] if solution.success else [f"The fit has failed. {solution.message}"]
    notes += [solution.doubt] * bool(solution.doubt)
    return [
        *notes,
        *_on_parameters(estimate, names),
        *_on_correlations(estimate, names),
        *_on_residuals(estimate),
        *_on_scale(estimate),
    ]


def _on_parameters(estimate: "Estimate", names: list[str]) -> Iterator[str]:
    consequence = "which the error ignores"
    yield from on_bounds(names, estimate.theta == estimate.joint.limits, consequence)
    yield from on_undetermined([names[j] for j in estimate.inverse.undetermined])
    if estimate.variance == inf:
        yield "No degrees of freedom are left from which to estimate the errors."


def _on_correlations(estimate: "Estimate", names: list[str]) -> Iterator[str]:
    """Between parameters that act on the same data set."""
    inverse, pairs = estimate.spread, dict[tuple[str, str], float]()
    for k, columns in enumerate(estimate.columns):
        unknown = np.isin(columns, inverse.undetermined)
        matrix = correlations(inverse.among(columns, k), unknown)
        pairs |= strong_pairs([names[j] for j in columns], matrix)
    yield from on_correlations(pairs)


def _on_residuals(estimate: "Estimate") -> Iterator[str]:
    solution, sets = estimate.solution, len(estimate.series)
    structured = [
        k
        for k in range(sets)
        if _has_structure(estimate.joint, k, solution.fitted[k], scatter(estimate, k))
    ]
    if structured:
        where = f" of data set{'s' * (len(structured) > 1)} {listing(structured)}" * (sets > 1)
        yield (
            f"The residuals{where} have structure: neighbours are alike. The model may miss "
            "something, and the errors are then too small."
        )
    elif ratio := _unevenness(estimate):
        yield (
            f"The scatter is {max(ratio, 1 / ratio):.2g} times as large where the curve is "
            f"{'high' if ratio > 1 else 'low'}, so the errors are wrong. Give sigma, or "
            "cov_type='sandwich'."
        )
    least = min(values.min() for values in solution.fitted) if estimate.problem.poisson else inf
    if least < 0:
        yield (
            "The mean is held at zero in an empty bin, so errors and bands are too small. "
            "See interval()."
        )
    if estimate.is_known and estimate.dof > 0 and least >= NOTES.normal_mean:
        chisq, dof = solution.chisq, estimate.dof
        if min(chdtr(dof, chisq), chdtrc(dof, chisq)) < NOTES.unlikely:
            yield (
                f"chisq is {chisq / dof:.3g} times the degrees of freedom, so the data scatter "
                f"{'more' if chisq > dof else 'less'} than their errors say."
            )


def _noise(estimate: "Estimate") -> Array | None:
    """The residuals of all the sets. None if they are only rounding, or too few."""
    residuals = np.concatenate([scatter(estimate, k) for k in range(len(estimate.series))])
    size = max(np.abs(series.data.target()).max() for series in estimate.series)
    heard = np.median(np.abs(residuals)) > NOTES.exact * size
    return residuals if heard and estimate.dof > 2 else None


def _unevenness(estimate: "Estimate") -> float:
    """The scatter in the highest third of the curve over that in the lowest. 0 if that is chance.

    The test is Spearman's, of the size of each residual against that of the curve.
    """
    if estimate.problem.poisson or estimate.problem.sandwich:
        return 0.0
    heights = np.abs(np.concatenate(estimate.solution.fitted))
    if (residuals := _noise(estimate)) is None or not np.ptp(heights) > 0:
        return 0.0
    sizes, m = np.abs(residuals)[np.argsort(heights, kind="stable")], heights.size
    ranks = np.argsort(np.argsort(sizes))
    if chdtrc(1, np.corrcoef(np.arange(m), ranks)[0, 1] ** 2 * (m - 1)) > NOTES.unlikely:
        return 0.0
    low, _, high = (np.median(third) for third in np.array_split(sizes, 3))
    return float(high / low) if 0 < NOTES.uneven * min(low, high) < max(low, high) else 0.0


def _on_scale(estimate: "Estimate") -> Iterator[str]:
    if not estimate.joint.robust or estimate.solution.robust is not None:
        return
    scale = estimate.problem.options.get("f_scale", 1.0)
    if (residuals := _noise(estimate)) is not None:
        deviation = deviation_of(residuals, estimate.inverse.rank or 1)
        if not ROBUST.usual[0] <= scale / deviation <= ROBUST.usual[1]:
            harm = "the errors are too small" if scale < deviation else "outliers count in full"
            yield (
                f"f_scale is {scale:g}, but the scatter is {deviation:.2g}, so {harm}. "
                "Use f_scale='auto'."
            )


def scatter(estimate: "Estimate", k: int) -> Array:
    """The data less the model, weighted as in the fit."""
    series, minimised = estimate.series[k], estimate.solution.residuals
    if minimised is None or not isinstance(series, Counts | Orthogonal):
        return estimate.weighted_misfits(k)
    first = sum(values.size for values in estimate.solution.fitted[:k])
    return -minimised[first : first + series.observed.size]
