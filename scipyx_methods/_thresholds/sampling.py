"""How user functions are called and differenced, and what their values resolve."""

from typing import NamedTuple

# Values of f this many units of roundoff, or deviations of its noise, apart cannot be ranked.
NOISE_ULPS = 10
HORIZON = 1e100  # a fall or a distance beyond which squares are about to overflow
PENALTY = 1e30  # times the first value, which is then lost to rounding twice over
# A difference that the check finds off by more than this share of itself has the wrong steps.
CHECK_LIMIT = 1e-4
FEWEST_ULPS = 16  # in a step: all that x has to say about its length
# A step that had to be changed is sampled again at most this many times.
MAX_RETRIES = 8
AUDIBLE = 4.0  # noises: a second difference carries the error of this many values
# A bend of at least this many noises leaves two digits in a curvature, if f has the range for it.
CLEAR = 1e3
# A start below this is taken for zero if it changes f by less than this share, as the rounding
# errors in an earlier answer do. A difference step that went by its size would be lost.
UNNOTICED_START = 1e-6
REMEMBERED_ENTRIES = 2**19
# Share of a variable's length within which a call counts as one at the answer. It is a few times
# the usual step of central differences.
AT_THE_ANSWER = 2e-5


class CallOrderThresholds(NamedTuple):
    # The test needs a state from a point at which every free variable differs by `apart` of its
    # length. If the run has none, each is moved by `move` of its length, and by at least
    # `least_move` of its size.
    apart: float = 1e-6
    move: float = 1e-2
    least_move: float = 1e-5
    agreement: float = 1e-10  # share of an entry, by which the last bit of x may change it
    # The test takes one more call. For a matrix that costs about as much as this many values, so
    # `fun` is simply called first that often, and a short run makes no test.
    matrix_patience: int = 8


CALL_ORDER = CallOrderThresholds()
