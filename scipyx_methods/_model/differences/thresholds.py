"""The steps of finite differences, and what their values resolve."""

# One-sided differences are checked by one sample at this share of all their steps together. It is
# on the same side, as x may lie on the edge of a jump or of the function's domain.
CHECK_SHARE = 0.375
# A difference that the check finds off by more than this share of itself has the wrong steps.
CHECK_LIMIT = 1e-4
CROOKED = 0.05  # share of its change by which F may miss a line across the user's difference steps
FEWEST_ULPS = 16  # in a step: all that x has to say about its length
# A step that had to be changed is sampled again at most this many times.
MAX_RETRIES = 8
AUDIBLE = 4.0  # noises: a second difference carries the error of this many values
# A bend of at least this many noises leaves two digits in a curvature, if f has the range for it.
CLEAR = 1e3
