"""What the routine fit shares with the general least-squares solver."""

from typing import NamedTuple

# A robust loss may curve downwards at an outlier. The model keeps this share of the curvature
# that reweighted least squares would use, so that it stays convex and well scaled.
LEAST_CURVATURE = 1e-3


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
    # One-sided differences are checked by one sample at this share of all their steps together. It
    # is on the same side, as x may lie on the edge of a jump or of the function's domain.
    check_share: float = 0.375
    # The first radius changes F by between these multiples of itself. Within that range nothing is
    # known yet of the function, so it is a share of x: less than all, which would land on zero.
    least_radius: float = 0.01
    greatest_radius: float = 100.0
    first_share: float = 0.85
    # A variable whose column is down to the share `faded` of its largest norm may not move by
    # `reckless` times its size, as the fading shows F to be curved.
    faded: float = 0.5
    reckless: float = 10.0


FIT = FitThresholds()
