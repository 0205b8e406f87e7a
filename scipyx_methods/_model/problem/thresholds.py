"""What values can be told apart, and how far a first step goes."""

from typing import NamedTuple

# Values of f this many units of roundoff, or deviations of its noise, apart cannot be ranked.
NOISE_ULPS = 10
HORIZON = 1e100  # a fall or a distance beyond which squares are about to overflow
PENALTY = 1e30  # times the first value, which is then lost to rounding twice over
# The first radius, in Newton steps or, if there is no such step, in steps down the gradient.
NEWTON_STEPS, GRADIENT_STEPS = 3.0, 10.0
# A robust loss may curve downwards at an outlier. The model keeps this share of the curvature
# that reweighted least squares would use, so that it stays convex and well scaled.
LEAST_CURVATURE = 1e-3


class FitStepThresholds(NamedTuple):
    # The first radius changes F by between these multiples of itself. Within that range nothing is
    # known yet of the function, so it is a share of x: less than all, which would land on zero.
    least_radius: float = 0.01
    greatest_radius: float = 100.0
    first_share: float = 0.85
    # A variable whose column is down to the share `faded` of its largest norm may not move by
    # `reckless` times its size, as the fading shows F to be curved.
    faded: float = 0.5
    reckless: float = 10.0


FIT_STEP = FitStepThresholds()
