"""The record that the routine solver leaves. Nothing else crosses to the general one.

Both sides import it, and so it stands below them. A result is made from it, or else each general
part takes its own share of it in a method called `resume`.
"""

from enum import Enum, auto
from math import inf
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from ._inputs.past import Past
from ._typing import Array

if TYPE_CHECKING:
    from ._kernels.pairs import Pairs


class Ending(Enum):
    SOLVED = auto()
    HANDED_OVER = auto()
    # Before any step, a function returned a form that only the general solver reads. Once that has
    # converted it, the routine solver may start again.
    UNUSUAL_START = auto()
    STOPPED = auto()  # by the callback
    INTERRUPTED = auto()  # by an error of the user's


class Criterion(Enum):
    SHORT_STEP = auto()
    SMALL_GAIN = auto()
    ROUNDING = auto()  # it allows no better
    GTOL = auto()
    FTOL = auto()
    XTOL = auto()
    ALLOWANCE = auto()


class Allowance(NamedTuple):
    """What one of SciPy's methods may leave, and the share that an estimate must agree to.

    SciPy's test holds by `gtol`, or if both the gain and the step are small. -1 turns a test off.
    """

    gtol: float = -1.0
    fatol: float = -1.0
    frtol: float = 0.0  # share of |f|, if that is more than `fatol`
    xatol: float = inf
    aim: float = (
        1e-8  # of f and of its fall. Its root is the share of x that a warm start may leave
    )


class Passed(NamedTuple):
    criterion: Criterion
    measure: float
    limit: float


class Counts(NamedTuple):
    """Under the names of a result. In a fit, `nfev` leaves out the calls for differences."""

    nit: int
    nfev: int
    njev: int
    nhev: int
    ncalls: int


class Reached(NamedTuple):
    """A point of an objective. What has not been computed there is NaN."""

    x: Array
    f: float
    g: Array
    optimality: float
    violation: float = 0.0
    multipliers: Array | None = None  # None without constraints


class FitReached(NamedTuple):
    """A point of a fit or of a system. `F` is what the function has returned, and `f` the cost."""

    x: Array
    f: float
    F: Array
    g: Array | None = None


class Measured(NamedTuple):
    """A Hessian, with the errors that `noise` in values would cause across these `steps`."""

    matrix: Array
    steps: Array
    noise: float


class Learnt(NamedTuple):
    """What the steps and the differences have shown of an objective."""

    widths: Array  # the lengths of the variables near zero
    checked: bool  # whether the first differences have passed their check
    central: bool  # whether the latest gradient is from central differences
    unresolved: Measured | None  # a Hessian at the latest point that was not clearly definite
    first_scale: float  # of f: its first value and its first fall
    trials: int  # of the last step
    steepest: Array  # the largest slope that each variable has had
    levelled: bool  # whether the last few steps were as on a plateau


class Change(NamedTuple):
    """Another stage took over within the run, for this reason and at these counts."""

    name: str
    reason: str
    nit: int
    nfev: int


Place = TypeVar("Place", Reached, FitReached)


class Outcome(NamedTuple, Generic[Place]):
    """What only a hand-over needs is left out of a solved run, as a tiny solve would feel it."""

    ending: Ending
    counts: Counts
    latest: Place  # with a value of NaN if x0 has not been evaluated
    best: Place
    # The Jacobian of residuals. For an objective, the upper triangle of BFGS's inverse, or else a
    # Hessian, which is that of the Lagrangian once SQP has taken over.
    matrix: Array | None
    passed: tuple[Passed, ...] = ()
    reason: str = ""  # for a hand-over
    error: BaseException | None = None  # for the caller to raise again
    # Of fun, jac and hess, and then of the fun and the jac of each constraint that was reached.
    pasts: tuple[Past | None, ...] = ()
    inverse: Array | None = None  # of J'J, in a fit that is solved
    active_rows: Array | None = None  # their gradients, once SQP has taken over
    changes: tuple[Change, ...] = ()
    previous: Place | None = None  # the iterate before the latest
    learnt: Learnt | None = None
    pairs: "Pairs | None" = None  # of a quasi-Newton method, in place of its `matrix`
    measured: bool = False  # whether that matrix is from the true Hessian at the answer

    @property
    def constrained(self) -> bool:
        """Whether SQP has taken over."""
        return self.active_rows is not None
