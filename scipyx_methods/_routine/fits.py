"""The routine stage of a fit, and the short path to it from `least_squares` and `leastsq`."""

from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.option_names import TOLERANCES
from .._inputs.past import WithPast
from .._kernels import kernels
from .._kernels.curves import CONVERGED, COST, OUTCOME, PARAMETERS
from .._kernels.losses import LOSSES
from .._kernels.routine import Past
from .._results import FTOL, GTOL, attach_partial, interruption, step_grounds
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import EPS, Array, Function
from .fit_report import Counts, counts_in, fit_result

SETTLED = "Converged: a Gauss-Newton step would gain under 1e-14 of the cost, or only its rounding."
MOST_TRIALS = 2 * ROUTINE_SIZE.robust_patience + 2  # a limit above this cannot stop the kernel

FORWARD_ACCURACY = 3 * sqrt(EPS)  # of a Jacobian by one-sided differences

NamedLoss = tuple[str, float]  # with the square of `f_scale`


def suits_kernel(n: int, m: int) -> bool:
    return n <= ROUTINE_SIZE.parameters and n <= m and n * m <= ROUTINE_SIZE.fit_entries


def within_limits(options: dict[str, Any], n: int, calls: int) -> bool:
    """Whether every option is a limit that the kernel cannot reach after these calls."""
    if not options:
        return True
    needed = calls + ROUTINE_SIZE.fit_patience * (n + 2) + 2
    return all(
        name in ("maxfun", "max_nfev") and isinstance(limit, int | float) and limit > needed
        for name, limit in options.items()
    )


class RoutineFit:
    """One run of the kernel on residuals. `known` has the values that a general solver may want.

    With `final`, it ends with a Jacobian at the fit.
    """

    __slots__ = (
        "F",
        "J",
        "g",
        "given",
        "known",
        "limits",
        "loss",
        "row",
        "start",
        "tolerances",
        "x",
    )

    def __init__(
        self, start: Array, m: int, limits: Array, loss: NamedLoss | None, final: bool
    ) -> None:
        n = start.size
        self.start, self.limits, self.loss = start, limits, loss
        self.given, self.g = False, np.empty(n)
        self.row, self.F = np.zeros(PARAMETERS + n + n * n), np.empty(m)
        self.x, self.J = self.row[PARAMETERS : PARAMETERS + n], np.empty((n, m)) if final else None
        self.known: dict[bytes, Any] = {}
        self.tolerances: Array | None = None

    def ask_for(self, ftol: float | None, xtol: float | None, gtol: float | None) -> None:
        """SciPy's tests, in place of the default one."""
        if not ftol is xtol is gtol is None:
            self.tolerances = np.array([ftol, xtol, gtol] * 2, float)

    def verdict(self) -> tuple[int, str]:
        """The status and the message of a run that has converged."""
        if self.tolerances is None:
            return FTOL, SETTLED
        ftol, xtol, gtol, share, length, g_norm = self.tolerances.tolist()
        if g_norm <= gtol:
            return GTOL, f"Converged: the gradient norm is {g_norm:.2g} (gtol = {gtol:g})."
        status, reason = step_grounds(ftol, xtol, share, length, kernels.norm(self.x))
        return status, f"Converged: {reason}."

    def run(
        self, fun: Function, first: Any, args: tuple[Any, ...], jac: Any, watch: Any = None
    ) -> bool:
        """Whether it has converged. `first` is what `fun` has returned at the start."""
        self.given = jac is not None
        patience = ROUTINE_SIZE.robust_patience if self.loss else ROUTINE_SIZE.fit_patience
        kernels.fit_residuals(
            fun, first, args, jac, self.start, self.limits, self.loss, self.tolerances, patience,
            self.row, self.F, self.J, self.g, self.known, watch,
        )  # fmt: skip
        return self.row.item(OUTCOME) == CONVERGED

    @property
    def counts(self) -> Counts:
        return counts_in(self.row)

    def result(self, error: BaseException | None = None) -> OptimizeResult:
        """At the fit, or at the best point if an error has ended the run."""
        point = self.x.copy(), self.F, self.row.item(COST)
        if error is not None:
            ending = self.counts, -1, interruption(error)
            return fit_result("levenberg_marquardt", *point, None, self.limits, *ending)
        assert self.J is not None
        derivatives = self.J.T, self.g, 8 * EPS if self.given else FORWARD_ACCURACY
        return fit_result(
            "levenberg_marquardt", *point, derivatives, self.limits, self.counts, *self.verdict()
        )

    def run_plainly(self, fun: Function, first: Any, args: tuple[Any, ...], jac: Any) -> bool:
        """The same outside a runner, so it attaches the best point to an exception itself."""
        try:
            return self.run(fun, first, args, jac)
        except BaseException as error:
            attach_partial(error, self.result(error))
            raise

    def pasts(self) -> tuple[Past, Past]:
        """Of `fun` and `jac`, after a run that has not converged."""
        _, _, jacobians, calls = self.counts
        slopes = self.known.pop(b"", {})
        return Past(calls, None, self.known, None), Past(jacobians, None, slopes, None)


PLAIN_FIT_OPTIONS = frozenset(["args", "loss", "f_scale", "max_nfev", "x_scale", *TOLERANCES])


def _is_plain(jac: Any, options: dict[str, Any]) -> bool:
    """Whether the kernel takes every option, and each is valid as it stands."""
    if not (jac is None or callable(jac) or (type(jac) is str and jac == "2-point")):
        return False
    if not options:
        return True
    if not (options.keys() <= PLAIN_FIT_OPTIONS and type(options.get("args", ())) is tuple):
        return False
    if not all(
        type(limit := options.get(name, 0.0)) is float and limit >= 0 for name in TOLERANCES
    ):
        return False
    loss, f_scale = options.get("loss", "huber"), options.get("f_scale", 1.0)
    limit, x_scale = options.get("max_nfev", inf), options.get("x_scale", "jac")
    return (
        type(loss) is str
        and loss in LOSSES
        and isinstance(f_scale, int | float)
        and 0 < f_scale < inf
        and isinstance(limit, int | float)
        and limit > MOST_TRIALS
        and type(x_scale) is str
        and x_scale == "jac"
    )


def fit_routinely(
    general: Function, fun: Function, x0: Any, jac: Any, bounds: Any, options: dict[str, Any]
) -> OptimizeResult:
    """`general` takes the same arguments, and a run to go on from or None."""
    x = kernels.plain_vector(x0)
    if (
        x is None
        or x.size > ROUTINE_SIZE.parameters
        or not (callable(fun) and _is_plain(jac, options))
    ):
        return general(fun, x0, jac, bounds, options, None)
    limits, args = kernels.plain_limits(bounds, x), options.get("args", ())
    if limits is None:
        return general(fun, x0, jac, bounds, options, None)
    first = fun(x.copy(), *args)
    if (F := kernels.plain_vector(first)) is None or not suits_kernel(x.size, F.size):
        past = Past(1, x, {x.tobytes(): first}, None)
        return general(WithPast(fun, past), x, jac, bounds, options, None)
    loss = (options["loss"], options.get("f_scale", 1.0) ** 2) if "loss" in options else None
    fit = RoutineFit(x, F.size, limits, loss, True)
    if options:
        fit.ask_for(*map(options.get, TOLERANCES))
    if fit.run_plainly(fun, F, args, jac if callable(jac) else None):
        return fit.result()
    values, slopes = fit.pasts()
    jac = WithPast(jac, slopes) if callable(jac) else jac
    return general(WithPast(fun, values), x, jac, bounds, options, fit)
