"""When a run has converged, or is in trouble."""

from typing import NamedTuple


class MarginThresholds(NamedTuple):
    """How far a measurement must be from noise, or from a prediction, to count."""

    clear_fall: float = 10.0  # times the noise: a smaller change in f may be chance
    beyond_doubt: float = 100.0  # times the noise
    noises_away: float = 1e3  # a change after which the noise may have changed too
    # Errors in slopes from noisy values can explain a predicted reduction of this many noises.
    spurious_reduction: float = 30.0
    mismatch: float = 2.0  # within this factor, a reduction bears its prediction out
    sufficient_decrease: float = 0.01  # share of the prediction, as in Armijo's condition


MARGIN = MarginThresholds()


class ObjectiveTestThresholds(NamedTuple):
    """What the default test asks for, and when its evidence is believed."""

    # The default test: the Newton step, as a share of each variable's length. It asks less where
    # less can be resolved.
    exact_move: float = 1e-10
    hidden_move: float = 1e-9  # with an exact gradient, once f cannot show the reduction
    differenced_move: float = 1e-8  # with a gradient by differences
    # A short step must also predict a gain below this share of f. Where f tends to zero it cannot,
    # and then the square root of this share limits `Evidence.spread` instead.
    settled: float = 1e-12
    # Where the gain does not shrink to the share `superlinear` in a step, the minimiser may be
    # singular. A run then ends with fewer digits of x, at the share `singular_gain` of the fall.
    superlinear: float = 1e-2
    singular_gain: float = 1e-22
    singular_move: float = 1e-4  # at a quartic minimum, it leaves as much of f as 1e-8 elsewhere
    cheap_singular_move: float = 1e-7  # for Newton's own steps, which keep a steady linear rate
    # The share of f and of its fall that may be left where progress is slow or the Hessian is
    # singular: a few times what L-BFGS-B's ftol accepts. So it may at a host's low maxiter.
    acceptable: float = 1e-8
    # Along an endless valley each digit of f takes several times the calls of all those before, and
    # the terms of f cancel until differences lose the floor. So less is asked of a long run by
    # differences, once a variable is `far_out` times its first size.
    acceptable_far_out: float = 1e-5
    far_out: float = 30.0
    noisy: float = 1e4  # roundings of f: with more noise than this, its gradient is noisy too
    unresolved_share: float = 1e-2  # of the noise in f: such a gradient resolves nothing less


OBJECTIVE_TEST = ObjectiveTestThresholds()


class FitThresholds(NamedTuple):
    # The default test. A predicted reduction below this share of the cost leaves each parameter
    # within 1e-7 sqrt(m) of its standard errors from the fit.
    negligible_reduction: float = 1e-14
    negligible_move: float = 1e-8  # where the cost tends to zero: a share of each length
    stalled_reduction: float = 1e-10  # share of the cost that may be left if no step gains it
    last_reduction: float = 1e-9  # share of the cost: across such a step J keeps four digits
    # The error of a Jacobian times its condition number, beyond which its weakest direction is in
    # doubt. It leaves three digits in a covariance.
    blurred: float = 5e-4
    # A fit that no step improves, or that leaves some parameters open, may end within this many
    # standard errors. Each step must then gain less than `slow_errors`.
    acceptable_errors: float = 0.2
    slow_errors: float = 0.05
    most_probed: int = 50  # parameters, as a true Hessian of the cost takes n^2 calls


FIT = FitThresholds()


class HessianScheduleThresholds(NamedTuple):
    """When the test pays for a Hessian."""

    # It is consulted when the next step looks this short beside the travel: a few Newton steps then
    # finish the run. Each measurement that proves too early multiplies this by `warier`.
    near: float = 1e-4
    warier: float = 1e-2
    # A first-order run that has taken this many steps for each variable, or `long_run` in all, has
    # spent enough to pay for a measured Hessian at each checkpoint.
    steps_per_variable: int = 4
    long_run: int = 1024
    # It has stalled if a window of steps achieves the share `stalled_pace` of the predicted
    # reduction. If a mean step achieves `hopeless_pace`, 20,000 would not gain six digits of f.
    stalled_pace: float = 1e-5
    hopeless_pace: float = 6e-4


HESSIAN_SCHEDULE = HessianScheduleThresholds()


class LengthThresholds(NamedTuple):
    # A variable that has hardly moved is measured against this share of the move that would change
    # f as much as the farthest-travelled one has.
    peer_share: float = 1e-2
    first_probe: float = 1e-3  # share of the reach, so that a probe starts locally
    # A variable whose step is this share of itself has no correct digits yet, and may tend to zero.
    # No more is then asked of it than of a variable of the size `near_zero`.
    no_digits: float = 0.1
    near_zero: float = 1e-2
    # At this share of the fall in f, the terms that f squares are within fifty roundings of zero.
    vanished: float = 1e-28


VARIABLE_LENGTHS = LengthThresholds()


class StallThresholds(NamedTuple):
    patience: int = 4  # steps without visible progress that make a stall
    gradient_patience: int = 30  # more, as gradient steps are short and their norms oscillate
    # A gradient norm or a predicted reduction at this share of its lowest so far is progress.
    progress: float = 0.7


STALL = StallThresholds()


class ObjectiveProgressThresholds(NamedTuple):
    """When steps have stalled, or need better differences."""

    visible_noises: float = 2.0  # a fall must exceed the noise of both values to be progress
    futile: float = 1e-6  # share of f and of its fall, that is next to nothing
    struggle: int = 12  # more trials in one step, for no more than that, make a stall
    window: int = 32  # and so do this many Newton steps
    # One-sided differences guide a move of fewer difference steps, or a fall of fewer noises than
    # its square, to no better than one percent.
    coarse_steps: float = 100.0
    # Near a regular minimiser the fall goes as the square of the step. These ratios rule that out.
    steady: float = 0.85
    fading: float = 0.6
    level_steps: int = 3
    lost_digits: float = 100.0  # two values end in so many zeros by chance once in 10,000 times


OBJECTIVE_PROGRESS = ObjectiveProgressThresholds()


class UnboundedThresholds(NamedTuple):
    """When a long run suggests that f is unbounded below."""

    # A run is examined after so many iterations, and whenever they have doubled. Short runs pay
    # nothing.
    first_checkpoint: int = 128
    # Once f has fallen to this multiple of its first scale, rounding x starts to hide slopes.
    ran_away: float = 1e10


UNBOUNDED_RUN = UnboundedThresholds()


class SpotCheckThresholds(NamedTuple):
    # The rise in f to aim at, in second differences across a difference step, or in noises. The
    # sample then lies some 30 difference steps away.
    rise: float = 1e3
    room: float = 100.0  # difference steps, by which a variable that has not travelled may move
    # The factor by which the rise may differ from the prediction. A kink leaves 1 / 30 of it.
    agreement: float = 4.0


SPOT_CHECK = SpotCheckThresholds()


class KinkThresholds(NamedTuple):
    # Each step is a tenth of the last, and they go on while f looks smooth, as a steep parabola
    # hides a kink until they are short.
    most_steps: int = 7
    # A variable may be a zero but for the errors of an earlier run if it is this share of the
    # largest, and f changes by no more than the same share without it.
    near_zero: float = 1e-4
    # The next second difference is 0.1 of the last at a kink. These lie midway to 0.01 and to 1.
    least_ratio: float = 0.03
    greatest_ratio: float = 0.3
    least_slope: float = 1e-3  # 0.1 again, for a side whose slope is a hundredth of the other's
    # A bend that is rounded over less than this share of f is as good as a kink, as that is the
    # accuracy of the bundle method.
    shallow_bend: float = 1e-6
    # The share of a second difference that a parabola must give for f to be smooth. Beside a kink,
    # `least_ratio` leaves it at most 0.26.
    explained: float = 0.5
    # Quasi-Newton steps near a smooth minimum are taken at once. So a kink is suspected where a
    # step takes so many trials, and gains under this share of the fall in f.
    trials: int = 3
    slight_fall: float = 1e-5


KINK = KinkThresholds()


class EstimateThresholds(NamedTuple):
    most_measured: int = 8  # variables, up to which a Hessian costs no more than a check
    # The default aim, as a share of f and of its fall. It leaves about six digits of x.
    aim: float = 1e-12
    warm: float = 1e-4  # share of f: a start from which f falls by less was near the answer
    won: float = 5.0  # times the aim, that a check may find if its step is then taken
    cheap_steps: int = 5  # further digits are cheap while so many steps cut the gain tenfold
    products: int = 3  # of conjugate gradients, on a quasi-Newton model that has not yet misled
    # A longer search may take this share of the steps so far, and always `least_search` products.
    effort: float = 0.2
    least_search: int = 20
    clear_noises: float = 1e4  # the least change in f, across the step of a product
    tied: float = 1e-12  # slopes that agree to this share may be those of a symmetry


ESTIMATE = EstimateThresholds()
