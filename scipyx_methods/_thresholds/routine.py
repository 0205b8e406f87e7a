"""What the routine stages take on, and what they count as regular."""

from typing import NamedTuple


class RoutineSizeThresholds(NamedTuple):
    # Beyond these the general solvers look for sparsity, and their own time matters little.
    variables: int = 100
    equations: int = 80
    row_entries: int = 20_000  # of the Jacobian of the constraints
    parameters: int = 24  # of a fit: with more, its kernel would save little
    fit_entries: int = 10**7  # of its Jacobian
    # That kernel is given this many Jacobians and failed steps. A fit that needs more gains from
    # the general solver's geodesic steps.
    fit_patience: int = 14
    robust_patience: int = 28  # with a loss, whose first steps only find out which points are wild


class FrameThresholds(NamedTuple):
    """Central differences along directions that are conjugate in the method's own model."""

    # A step is sampled again if its second difference is off the target by more than these.
    least_bend: float = 0.05
    most_bend: float = 100.0
    attempts: int = 4
    # Share of a variable's size. If f needs a longer step to bend, it may be on a plateau.
    longest: float = 1e-2
    # The least eigenvalue of the Hessian in the frame, scaled to a unit diagonal, must be this many
    # times its error, which is at least the truncation error of a corner.
    resolved: float = 5.0
    least_error: float = 2e-5
    # A Hessian serves at a nearby point if the second differences there are within the first share
    # of its own. Within the second it serves at any distance, as f is then quadratic.
    nearby_misfit: float = 0.25
    distant_misfit: float = 1e-3
    # Roundings by which a row may miss its linear model and count as straight. The step that shows
    # it must be this many difference steps long, so that a curve would be seen.
    straight_roundings: float = 8.0
    telling_steps: float = 1e4


class RoutineRunThresholds(NamedTuple):
    """When a run is handed over, as a regular one would have ended."""

    measurements: int = 4  # of the Hessian, near the end
    slow_steps: int = 4  # with a Hessian at hand, that do not converge fast
    short_failures: int = 6  # rejected steps of SQP that were short
    elastic_steps: int = 15  # of SQP, that could not meet the linearised rows
    # A multiplier counts from this share of the slope of f, and is suspect from this multiple.
    least_multiplier: float = 1e-6
    greatest_multiplier: float = 1e3
    pressed_noises: float = 10.0  # by which f must rise in a difference step off an active bound


class LazyHessianThresholds(NamedTuple):
    # It is measured again after a step that achieves under this share of its prediction.
    poor_ratio: float = 0.25
    flat: float = 1e-7  # of a unit diagonal: steps would drift along such an eigenvector


ROUTINE_SIZE = RoutineSizeThresholds()
FRAME = FrameThresholds()
ROUTINE_RUN = RoutineRunThresholds()
LAZY_HESSIAN = LazyHessianThresholds()
