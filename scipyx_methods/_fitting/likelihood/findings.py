"""What `mle` has found, as plain data, and the notes that it deserves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._model.differences.measurement import Measurement
from ..._typing import Array
from ..estimates.notes import listing


class FindingThresholds(NamedTuple):
    # Standard errors from the estimate to the top of the likelihood: worth a note, and a failure.
    short: float = 0.2
    far: float = 1.0
    rough: float = 0.05  # relative error of a curvature, which is worth a note
    settled: float = 0.5  # the same, beyond which not even its sign is known
    few_groups: int = 30  # Cameron and Miller (2015) put it between 20 and 50
    equal: float = 1e-3  # difference in nll, below which two maxima are equally likely


FINDINGS = FindingThresholds()


class Findings(NamedTuple):
    """The inverse Hessian is ``frame.T @ frame``, and the covariance is the same of `spread`."""

    theta: Array
    limits: Array
    nll: float
    frame: Array
    spread: Array
    level: Array  # directions that the data leave open, scaled as in a `Measurement`
    sides: Array  # which parameters are on their lower bound, and which on their upper
    unknown: Array  # which others have no standard error
    rank: int  # the parameters that the data determine, with those on a bound
    terms: int  # 0 if nll returns their total
    success: bool
    message: str
    nfev: int
    title: str
    remarks: list[str]  # the notes that do not follow from the other fields


def no_maximum(measured: Measurement) -> str:
    """Why the point is none, or else nothing."""
    if measured.improper.size and not measured.kinked and measured.error < FINDINGS.settled:
        return "This point is no maximum: the likelihood rises along some direction."
    if measured.distance > FINDINGS.far and measured.error < FINDINGS.rough:
        return f"This point is no maximum: one lies about {measured.distance:.2g} errors away."
    return ""


def on_measurement(measured: Measurement, unknown: list[str]) -> Iterator[str]:
    if measured.kinked:
        yield (
            f"nll has a kink in {listing(unknown)}, or the edge of its domain, and so no standard "
            "error. See interval()."
        )
    elif unknown and measured.error >= FINDINGS.settled:
        yield f"nll is too rough in {listing(unknown)} for a standard error. See interval()."
    elif measured.error > FINDINGS.rough:
        yield (
            "The errors are rough: nll is noisy, or far from a parabola. Its curvature changes by "
            f"{min(measured.error, 1):.0%} with the length of the step. See interval()."
        )
    elif FINDINGS.short < measured.distance <= FINDINGS.far:
        yield f"The search stopped about {measured.distance:.2g} errors short of the maximum."


def on_maxima(minima: list[dict[str, Any]]) -> Iterator[str]:
    if len(minima) > 1:
        values = listing([f"{each['fun']:.6g} ({each['count']})" for each in minima])
        equal = minima[1]["fun"] - minima[0]["fun"] < FINDINGS.equal
        yield (
            f"The starts found {len(minima)} maxima. Their nll, with the number of starts, is "
            f"{values}. The errors describe only the first."
            + " Equal values may be one solution with its labels swapped."
            * equal
        )


def on_groups(groups: Array | None) -> Iterator[str]:
    if groups is not None and (count := np.unique(groups).size) < FINDINGS.few_groups:
        yield f"With only {count} groups, clustered errors tend to be too small."
