"""The thresholds of the trust-radius rule, for `_steps.shift_rules` and the routine curve fit."""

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
