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
from .series import Series

if TYPE_CHECKING:
    from .estimate import Estimate


class NoteThresholds(NamedTuple):
    unlikely: float = 1e-3  # the chance of a chisq so far from the degrees of freedom
    least_mean: float = 0.5  # of a bin whose residual counts in the test for structure
    normal_mean: float = 5.0  # of every bin, for the deviance to be like a chi-square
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
    parts = np.split(minimised, np.cumsum(joint.sizes())[:-1])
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
    ]


def _on_parameters(estimate: "Estimate", names: list[str]) -> Iterator[str]:
    consequence = "which the error ignores"
    yield from on_bounds(names, estimate.theta == estimate.joint.limits, consequence)
    yield from on_undetermined([names[j] for j in estimate.inverse.undetermined])
    if estimate.variance == inf:
        yield "No degrees of freedom are left from which to estimate the errors."


def _on_correlations(estimate: "Estimate", names: list[str]) -> Iterator[str]:
    """Between parameters that act on the same data set."""
    inverse, pairs = estimate.inverse, dict[tuple[str, str], float]()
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
    least = min(values.min() for values in solution.fitted) if estimate.problem.poisson else inf
    if least < 0:
        yield (
            "The mean is held at zero in an empty bin, so errors and bands are too small. "
            "See interval()."
        )
    if estimate.problem.known_variance and estimate.dof > 0 and least >= NOTES.normal_mean:
        chisq, dof = solution.chisq, estimate.dof
        if min(chdtr(dof, chisq), chdtrc(dof, chisq)) < NOTES.unlikely:
            yield (
                f"chisq is {chisq / dof:.3g} times the degrees of freedom, so the data scatter "
                f"{'more' if chisq > dof else 'less'} than their errors say."
            )


def scatter(estimate: "Estimate", k: int) -> Array:
    """The data less the model, weighted as in the fit."""
    series, minimised = estimate.series[k], estimate.solution.residuals
    if minimised is None or not isinstance(series, Counts | Orthogonal):
        return estimate.weighted_misfits(k)
    first = sum(values.size for values in estimate.solution.fitted[:k])
    return -minimised[first : first + series.observed.size]
