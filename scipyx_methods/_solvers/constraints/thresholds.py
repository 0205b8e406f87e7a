"""The sizes of rows, and when they hold."""

from typing import NamedTuple


class FeasibilityThresholds(NamedTuple):
    # The default test: the share of their lengths that the variables would still have to move.
    default_share: float = 1e-10
    ranking_share: float = 1e-9  # in its place, to choose the best point of a run that failed
    loosest: float = 100.0  # caps the reach of a row, so that large units do not loosen the test
    faded: float = 1e-6  # the least share of its greatest reach that a row keeps
    excusable: float = 1e-5  # share of the first reach of a row, that later rounding may explain
    row_ulps: float = 4.0  # of the terms of a row, by which rounding may change it
    deviations: float = 4.0  # of measured noise, beyond which a row is really off its limit
    noise_margin: float = 2.0  # times its noise, that a row may be off: a step has two noisy ends


FEASIBILITY = FeasibilityThresholds()


class RowWidthThresholds(NamedTuple):
    unnoticed: float = 1e-10  # share of the change in f and the rows: a start with less is zero
    narrow: float = 1e-3  # share of a guessed length, below which the rows overrule it


ROW_WIDTHS = RowWidthThresholds()


class NLPThresholds(NamedTuple):
    gradient_ulps: float = 16.0  # of its terms, by which rounding may change an entry of a gradient
    noisy: float = 1e4  # times rounding: given derivatives this inaccurate are blurred by noise
    one_sided_error: float = 3.0  # times sqrt(eps): truncation and rounding in such a Jacobian
    small_start: float = 100.0  # a variable that starts below 1 may move by at most this many sizes


NLP_SCALES = NLPThresholds()


class ConstrainedSizeThresholds(NamedTuple):
    # The problem counts as unbounded once x has grown by the first factor, and is the second times
    # as far out as any limit. Much further out, rounding would hide the constraints.
    farthest: float = 1e10
    beyond_limits: float = 1e4
    no_limit: float = 1e19  # users write a limit as large as this for none
    densest_gram: int = 50  # entries of A'A to form, for each entry of A: more cost too much memory


CONSTRAINED_SIZES = ConstrainedSizeThresholds()


class KKTTestThresholds(NamedTuple):
    # In place of `FEASIBILITY.default_share`: what passes once nothing more can be done, and what
    # is too little to be called infeasible.
    barely_feasible: float = 1e-8
    roughly_feasible: float = 1e-6
    cancelling: float = 1e10  # times g: terms of A'y that are larger leave it fewer than six digits
    credible_cancelling: float = 1e3  # times g: the noise of larger terms excuses no more reduction
    # The gradient is small if it changes f by this share of its size over the length of a variable,
    # or by no more than these multiples of what noise hides and of what storing x causes.
    stationary: float = 1e-6
    noise_margin: float = 100.0
    storage_margin: float = 100.0
    sharply_stationary: float = 1e-10  # that share, where another Newton step is all that it takes
    blurred: float = 1e-2  # share of the size of f, beyond which errors leave nothing to judge by
    noises_explained: float = 1e4  # the most reduction that the errors of a gradient may excuse
    unbounded_share: float = 1e-6  # of its fall: an f that is smaller may be levelling off at zero


KKT_TEST = KKTTestThresholds()
