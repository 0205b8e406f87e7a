"""How the user's functions are called."""

from typing import NamedTuple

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
