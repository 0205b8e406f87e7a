"""The rules for steps."""

from typing import NamedTuple


class TrustRadiusThresholds(NamedTuple):
    # Ratios of the actual to the predicted reduction: a step is accepted from the first, the radius
    # shrinks below the second and grows above the third (Nocedal and Wright, 2006, algorithm 4.1).
    accept_ratio: float = 1e-4
    poor_ratio: float = 0.25
    good_ratio: float = 0.75
    growth: float = 3.0  # in lengths of the step: more saves short steps, and risks rejections
    # A ratio this close to 1 shows the model to be all but exact, so the radius grows far faster.
    exact_misfit: float = 1e-5
    exact_growth: float = 100.0
    # The next radius as a share of the step: mild after a poor step, and between the two after a
    # rejected one. Sharper cuts save rejections, but the radius takes longer to recover.
    mild_cut: float = 0.5
    sharp_cut: float = 0.25
    # With more variables than this, factorisations are dear, and the step need only come within
    # this share of the radius.
    largest_exact: int = 100
    large_rtol: float = 0.03


TRUST_RADIUS = TrustRadiusThresholds()


class TrialThresholds(NamedTuple):
    # After this many trials that differ by less than the noise in f, a search gives up. A few are
    # allowed, as slopes can rank what values cannot.
    max_blind: int = 3
    ignored: float = 1e-8  # share of the promised fall: on a flat floor, such trials count too
    # Enough for a rule that doubles its control to cross the whole floating-point range.
    max_doublings: int = 2100
    # A change in f of this many times its noise has two digits, enough to fit a correction to.
    clear_of_noise: float = 100.0


STEP_TRIALS = TrialThresholds()


class LineSearchThresholds(NamedTuple):
    # The usual constants of the Wolfe conditions (Nocedal and Wright, 2006, section 3.1).
    c1: float = 1e-4
    c2: float = 0.9
    max_trials: int = 100  # of a bracketing search, which then settles for the best point it has
    shortest: float = 1e-60  # relative to the first trial; reached only where x has zeros
    unmoved_growth: float = 100.0  # of a step too short to move x or f: only its decade matters
    # The rest serve the Wolfe searches. A bracket narrower than this share of the step is not
    # worth more calls.
    narrowest: float = 1e-6
    # Safeguards on interpolation, as shares of the bracket, so that it shrinks at every trial. The
    # weak search backtracks to between the first and the third (Dennis and Schnabel, 1983).
    least_part: float = 0.1
    # A start is near the answer if its first step gains under this share of f. That step may be cut
    # at once by any factor, unless its trial has raised f by over `wild_rise` times f.
    warm: float = 1e-8
    wild_rise: float = 1e3
    straight: float = 0.05  # of its fall: a parabola this near its tangent fails Wolfe's test at c2
    # f may jump if it falls steeply to one end of a bracket, whose width is this share of the step,
    # and rises across it at this many times its first slope.
    jump_width: float = 0.05
    jump_slopes: float = 100.0
    most_part: float = 0.9
    most_backtrack: float = 0.5
    # The same for extrapolation, so that the step grows geometrically but not wildly.
    least_extrapolation: float = 1.5
    most_extrapolation: float = 10.0
    # The weak search expands by rising powers of 2 after so many doublings, up to the
    # power below. Doubling alone would be slow to make up for badly scaled variables.
    plain_doublings: int = 4
    largest_power: int = 10
    tight_c2: float = 0.5  # below it, a first trial seldom meets the curvature condition


LINE_SEARCH = LineSearchThresholds()


class QuasiNewtonThresholds(NamedTuple):
    # The most that one update may scale the whole matrix up. BFGS is slow to correct a matrix that
    # is too small (Powell, 1986), but one pair is weak evidence about all directions.
    max_growth: float = 10.0


QUASI_NEWTON = QuasiNewtonThresholds()


class HessianReuseThresholds(NamedTuple):
    # Tuned on CUTEst. A trial with a poor ratio of actual to predicted reduction is corrected until
    # it has a good one, by moves that predict a worthwhile share of the shortfall.
    poor_ratio: float = 0.25
    good_ratio: float = 0.9
    worthwhile: float = 0.3
    max_corrections: int = 8
    max_secant_steps: int = 6  # where a Hessian is costly; elsewhere one
    secant_reach: float = 2.0  # in lengths of the step before, along which the update was measured
    # A secant step is tried if it predicts this many times the noise in f, so that its value can
    # judge it. Another follows if it achieves this ratio.
    clear_of_noise: float = 10.0
    secant_ratio: float = 0.5
    # The evidence for a curved valley rises with each corrected trial, up to a cap that lets it
    # fade soon, and falls by 1 with each step.
    valley_rise: int = 2
    valley_cap: int = 8
    valley_suspected: int = 1  # above it, secant steps would hit the wall and are not tried
    valley_known: int = 2  # above it, any trial short of a good ratio is corrected


HESSIAN_REUSE = HessianReuseThresholds()


class AdaptiveCubicThresholds(NamedTuple):
    # The next M is this share of the one that fits the last trial. Less gives longer steps, and
    # more rejections.
    fitted_share: float = 0.5
    # The factors by which M may fall and rise in one step, as one trial is weak evidence.
    max_fall: float = 10.0
    max_rise: float = 2.0
    radius_growth: float = 4.0  # in lengths of the last step: the ball to fall back on
    # A step longer than this many radii or length scales comes from an M that was fitted where f
    # is nearly quadratic. It is cut to that length.
    longest_step: float = 10.0
    domain_rise: float = 4.0  # of a fixed M, outside the domain of f: it about halves the step


ADAPTIVE_CUBIC = AdaptiveCubicThresholds()


class LazyHessianThresholds(NamedTuple):
    # It is measured again after a step that achieves under this share of its prediction.
    poor_ratio: float = 0.25
    flat: float = 1e-7  # of a unit diagonal: steps would drift along such an eigenvector


LAZY_HESSIAN = LazyHessianThresholds()


class NewtonDirectionThresholds(NamedTuple):
    # A Newton step that is this long, both outright and in radii or length scales, comes from an
    # almost vanishing Hessian. No search recovers cheaply from it, so the ball is used.
    longest_step: float = 1e8
    # The radius in lengths of the last step, if the search took that in full or cut it. A radius
    # that is too large costs only backtracking; one that is too small costs Hessians.
    growth_after_full: float = 4.0
    growth_after_cut: float = 2.0
    truncated_share: float = 0.5  # of that radius, where a longer step takes more products
    # The defaults of the two methods: how their searches shorten a step, and the values remembered.
    monotone_shrink: float = 0.8
    nonmonotone_shrink: float = 0.5
    memory: int = 4


NEWTON_DIRECTION = NewtonDirectionThresholds()


class AdaptiveShiftThresholds(NamedTuple):
    # The least factor on gamma after a good step. Nielsen (1999) takes 1/3; less reaches Newton's
    # step sooner.
    least_factor: float = 0.2
    # Once the gradient falls by more than this factor, gamma falls in proportion to the rest. That
    # makes the local rate superlinear.
    gradient_fall: float = 2.0
    radius_growth: float = 2.0  # in lengths of the last step: the ball to fall back on
    longest_step: float = 10.0  # in radii: beyond it gamma is too small to trust, so use the ball


ADAPTIVE_SHIFT = AdaptiveShiftThresholds()
