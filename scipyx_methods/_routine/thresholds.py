"""What the routine solver takes on, and what it counts as regular."""

from typing import NamedTuple

from .._typing import EPS

# A start below this is taken for zero if it changes f by less than this share, as the rounding
# errors in an earlier answer do. A difference step that went by its size would be lost.
UNNOTICED_START = 1e-6


class RoutineSizeThresholds(NamedTuple):
    # Beyond these the general solvers look for sparsity, and their own time matters little.
    variables: int = 100
    bfgs_variables: int = 1000  # with a gradient and no constraints
    equations: int = 80
    ample_jacobians: int = 50  # a limit on calls that covers as many is seldom met by a root
    row_entries: int = 20_000  # of the Jacobian of the constraints
    parameters: int = 24  # of a fit: with more, its kernel would save little
    fit_entries: int = 10**7  # of its Jacobian
    # That kernel is given this many Jacobians and failed steps. A fit that needs more gains from
    # the general solver's geodesic steps.
    fit_patience: int = 14
    robust_patience: int = 28  # with a loss, whose first steps only find out which points are wild


ROUTINE_SIZE = RoutineSizeThresholds()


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


FRAME = FrameThresholds()


class RoutineRunThresholds(NamedTuple):
    """When a run is handed over, as a regular one would have ended."""

    measurements: int = 4  # of the Hessian, near the end
    slow_steps: int = 4  # with a Hessian at hand, that do not converge fast
    short_failures: int = 6  # rejected steps of SQP that were short
    elastic_steps: int = 15  # of SQP, that could not meet the linearised rows
    edge_trials: int = 3  # on a bound, at which a function was not finite. SQP is allowed none
    # A multiplier counts from this share of the slope of f, and is suspect from this multiple.
    least_multiplier: float = 1e-6
    greatest_multiplier: float = 1e3
    pressed_noises: float = 10.0  # by which f must rise in a difference step off an active bound


ROUTINE_RUN = RoutineRunThresholds()


class RoutineFitThresholds(NamedTuple):
    # A difference step grows by at most this factor at a time. If it should shrink by more, the
    # Jacobian that it gave is computed again.
    difference_change: float = 1e3
    # The range of those steps, as shares of a parameter's size (at least 1, for the longest). It
    # bounds the truncation error, and keeps a step from being lost to rounding.
    longest_difference: float = 1e-3
    shortest_difference: float = 16 * EPS
    least_variation: float = 1e-3  # share of its norm by which even a flat model is taken to vary
    # The same as a share of its terms, if only the residuals are seen. More would be too long a
    # step for a parameter whose origin is far off.
    hidden_variation: float = 1e-5
    # The share of its predicted reduction that the first step must gain. Its radius is a mere
    # guess, and one that gains less has often left a feature of the data behind.
    first_ratio: float = 0.1
    # A rough fit is taken for degenerate after this many slow steps in a row, that each gain only
    # this share of what the full step promises.
    idle_steps: int = 2
    idle_share: float = 0.05
    least_pivot: float = 1e-13  # over its diagonal entry: below it J'J is singular to rounding
    # Hebden's iteration. An approximate length is enough, and saves factorisations.
    max_factorizations: int = 30
    radius_overshoot: float = 1.03
    # The shift after a factorisation has failed, and its growth. With less, the errors of
    # differences would drive a long step along a direction that the data leave open.
    singular_shift: float = 1e-6
    shift_growth: float = 10.0
    # Multiples of `errors`: the step across which the Jacobian may be kept, and the error that it
    # may have in its weakest direction. A looser fit needs a less accurate Jacobian.
    last_errors: float = 30.0
    blurred_errors: float = 5.0
    # A step that was expected to be the last is so if the bounds left it this share of its
    # predicted reduction, and the actual one is within the second share of that.
    last_unclipped: float = 0.99
    last_misfit: float = 0.5
    # The first radius is a guess. The full step is tried first if it is little longer, and promises
    # this share of what the shorter one would leave. That often saves several Jacobians.
    worth_longer: float = 0.3


ROUTINE_FIT = RoutineFitThresholds()
