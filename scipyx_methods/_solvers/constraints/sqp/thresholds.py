"""The steps of SQP, and when they end."""

from typing import NamedTuple

from ...._typing import EPS


class SQPStepThresholds(NamedTuple):
    accepted_ratio: float = 1e-4  # of the actual to the predicted reduction: any real fall will do
    # The first penalty of a subproblem, over the slope of f plus the last multipliers. An exact
    # penalty must exceed the new multipliers.
    penalty_factor: float = 10.0
    # A second-order correction is left to the next step if it is at most this share of its step.
    deferred_correction: float = 0.3
    # Shares of the lengths of the variables. A smooth model should not fail within a short step, so
    # a failure there suggests noise or a kink. A long step is clear of that range.
    short_step: float = 1e-3
    long_step: float = 1e-2
    saddle_radius: float = 1e-2  # the least for a step from a saddle, which should not be short
    stale_multipliers: float = 0.1  # the relative change after which their Hessian is formed again
    # A multiplier of this many times the slope of f must be cancelled by others. Noise is the cause
    # if allowing for it divides the multipliers by `noise_inflation`.
    cancelling: float = 5.0
    noise_inflation: float = 10.0
    most_trials: int = 200  # in one step, as a safeguard


SQP_STEP = SQPStepThresholds()


class SQPMeritThresholds(NamedTuple):
    margin: float = 1.2  # of a penalty over its multiplier, which an exact penalty must exceed
    least_penalty: float = 0.1  # as a share of the slope of f, for a row and f of equal ranges
    # If the rise in the model uses up this share of the penalty term, that is raised to
    # `raised_penalty` times the rise, so that the step predicts a clear reduction.
    used_up: float = 0.9
    raised_penalty: float = 1.5
    # Times the range of a row: the largest violation, and one so small that the range may grow.
    violation_cap: float = 3.0
    well_inside: float = 0.1
    norm_decay: float = 0.5  # share of its norm that a row keeps at each step as its gradient fades
    memory: int = 8  # the latest iterates, all of which a record in the merit must beat
    credit: int = 3  # steps in a row that may set no record. After twice as many, no penalty falls


SQP_MERIT = SQPMeritThresholds()


class SQPSubproblemThresholds(NamedTuple):
    # The steering rules of Byrd, Nocedal and Waltz (2008). The penalty grows until the step has
    # `wanted_share` of the greatest possible fall in the violation, and the rise in the quadratic
    # is at most `used_up` of the fall in the penalty term.
    penalty_growth: float = 10.0
    wanted_share: float = 0.5
    used_up: float = 0.9
    most_raises: int = 12  # in one subproblem, as each costs a QP
    violation_rounding: float = 1e-12  # share of the violation by which that target may be missed
    # Rows are dependent if the sine of their angle is below this many errors of the Jacobian, up to
    # `greatest_sine`. Where noise is suspected but not measured, that is at least `blurred_sine`.
    dependent_errors: float = 30.0
    greatest_sine: float = 1e-3
    blurred_sine: float = 1e-7
    edge_rounding: float = 1e-9  # share of the radius by which a step to the edge may fall short


SQP_SUBPROBLEM = SQPSubproblemThresholds()


class SQPTrustRegionThresholds(NamedTuple):
    # Ratios of the actual to the predicted reduction. A poor one shrinks the radius. For a step to
    # the edge, a good one enlarges it, and an excellent one also the sides that the step reached.
    poor_ratio: float = 0.1
    good_ratio: float = 0.5
    excellent_ratio: float = 0.9
    first_radius: float = 2.0  # not 1, which would put a variable exactly on zero
    # Of the radius, of one side, and of the side of a variable that enters linearly. Faster growth
    # saves steps from a distant start, and costs rejected trials.
    growth: float = 3.0
    side_growth: float = 2.0
    linear_side_growth: float = 5.0
    linear_share: float = 1e-2  # of the largest relative change in a slope: less counts as linear
    # A rejected step shrinks to within these shares of itself, which safeguard the interpolation.
    least_share: float = 0.1
    greatest_share: float = 0.5
    # A trial that loses this many predicted reductions, and moves a variable by this many lengths,
    # shows the shape of the region to be wrong.
    wild_loss: float = 10.0
    wild_move: float = 30.0
    offset_share: float = 1e-2  # of a size that came from x: a model seldom fails within it


SQP_TRUST_REGION = SQPTrustRegionThresholds()


class DampedBFGSThresholds(NamedTuple):
    damping: float = 0.2  # Powell (1978): the least share of its curvature that a step leaves
    # A step that finds less curvature than expected shrinks the whole matrix by the root of that
    # share (after Oren and Luenberger, 1974), but of no less than this.
    most_shrinking: float = 0.1
    # The most that a failed trial multiplies the matrix by: the first guess, which may be far off,
    # and a later one, which has learnt something that is worth keeping.
    most_stiffening: float = 1e3
    most_later_stiffening: float = 30.0
    # A smaller share of change in the gradient may be only the error of its differences, as that
    # of a linear objective is. It says nothing of the size of the matrix.
    least_change: float = 1e-5


DAMPED_BFGS = DampedBFGSThresholds()


class SQPTestThresholds(NamedTuple):
    # The evidence is taken once the relative step, or the root of its relative reduction, is below
    # `near`. A reduced Hessian is first measured earlier, as the Newton steps from there repay the
    # cost. Each measurement multiplies that second threshold by `tightening`.
    near: float = 1e-6
    worth_measuring: float = 1e-3
    tightening: float = 1e-2
    farthest_reuse: float = 1e-2  # of a reduced Hessian, as a share of the lengths of the variables
    level_steps: int = (
        2  # one with a level direction serves for these, which suffice if that is idle
    )
    most_updates: int = 3  # of the model at one point, as each may change the active set
    free_measurements: int = 4  # after these each delays the next, so that a slow end costs less
    first_checkpoint: int = 30  # iterations, plus 2n, until a quasi-Newton model must be measured
    faint: float = 1e-5  # share of the greatest effect of a variable: rounding may hide less
    # A Newton step that predicts this many times the reduction of the planned one is followed, as
    # from a saddle. After `vain_attempts` of that, f is probed at `probe_shares` of it.
    far_more: float = 1e3
    vain_attempts: int = 2
    probe_shares: tuple[float, ...] = (1.0, 0.1, 0.01)


SQP_TEST = SQPTestThresholds()


class SQPStallThresholds(NamedTuple):
    collapsed_region: float = 1e-10  # share of the lengths of the variables: too small to go on
    patience: int = 5  # steps in a row that may predict no more than noise
    # The violation is at a local minimum if the trust region lets it fall by at most this share.
    # A region that has not been cut may just be too small, so then only rounding counts.
    futile_share: float = 1e-7
    futile_share_uncut: float = 10 * EPS
    # So it is if this many shortened steps leave more than `creeping` of it.
    shortened_steps: int = 20
    creeping: float = 0.99
    # Before a run is called infeasible, the rows are tried at these shares of their best step in a
    # region of this radius.
    shares: tuple[float, ...] = (1.0, 1e-1, 1e-3, 1e-6)
    widest: float = 1e6


SQP_STALL = SQPStallThresholds()
