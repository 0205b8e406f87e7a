"""All the data sets of a fit as one least-squares problem."""

from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array, issparse

from ..._api.dispatch import SCIPY_METHODS, find_method
from ..._api.least_squares import least_squares
from ..._driver.fit_options import read_loss
from ..._driver.minpack_options import translate
from ..._inputs.arrays import as_real
from ..._inputs.constraint_forms import listed
from ..._methods.levenberg_marquardt import levenberg_marquardt
from ..._methods.shared import builder_of
from ..._model.problem.loss import Loss
from ..._routine.thresholds import ROUTINE_SIZE
from ..._typing import Array, Function
from ..estimates.names import FIXED_PLACE
from .counts import Counts
from .meter import Meter
from .orthogonal import Orthogonal
from .parameters import Parameters
from .problem import FitProblem, Sample
from .series import Complex, Series, is_complex

NO_MEAN = "The model gives no positive mean for a bin that has counts."


class VariedColumns:
    """The user's Jacobian, which may have columns for the fixed parameters too."""

    def __init__(self, jac: Function, parameters: Parameters) -> None:
        self.jac, places, free = parameters.bind(jac), parameters.places, list[bool]()
        for name in parameters.order:
            if places is None:
                free.append(name in parameters.varied)
            elif name in places:
                free += (places[name] != FIXED_PLACE).ravel().tolist()
            else:
                free += [False] * np.size(np.array(parameters.fixed[name], object))
        self.count, self.columns = len(free), np.flatnonzero(free)

    def __call__(self, *arguments: Any) -> Any:
        J = self.jac(*arguments)
        if len(self.columns) == self.count or np.shape(J)[1:] != (self.count,):
            return J
        return (csr_array(J) if issparse(J) else np.asanyarray(J))[:, self.columns]


class Joint:
    """`options` are those of `least_squares`. Its limits on calls and time cover all the fits."""

    def __init__(
        self, problem: FitProblem, options: dict[str, Any], meter: Meter | None = None
    ) -> None:
        self.problem, self.columns, self.limits = problem, problem.columns(), problem.limits()
        self.options = options = options.copy()
        self.method, self.scheme = options.pop("method", None), options.pop("jac", None)
        self.meter = meter or Meter(problem.parameters.bind(problem.model), len(problem.samples))
        model, jac = self.meter, None
        if callable(self.scheme):
            jac, self.scheme = VariedColumns(self.scheme, problem.parameters), None
        checks = {name: options.pop(name, None) for name in ("check_finite", "nan_policy")}
        self.series = [self._series(model, jac, k, checks) for k in range(len(problem.samples))]
        bounded = bool(problem.parameters.bounds)
        translate(options, self.limits.shape[1], "epsfcn", bounded=bounded)
        self.robust = options.get("loss") not in (None, "linear")
        self.best: tuple[float, Array, Array] | None = None  # the cost, theta and the residuals
        self.loss: Loss | None = None  # of the latest fit
        self.active_rows: tuple[Any, float] | None = None  # of the latest fit with constraints

    def _series(self, model: Function, jac: Any, k: int, checks: dict[str, Any]) -> Series:
        sample = self.problem.samples[k]
        try:
            series = self._kind(sample)(model, jac, sample, checks)
        except (TypeError, ValueError) as error:
            if self.problem.parameters.shared is None:
                raise
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In data set {k}: {error}") from None
        if isinstance(series, Orthogonal):
            series.limits = self.limits[:, self.columns[k]]
        return series

    def _kind(self, sample: Sample) -> type[Series]:
        if self.problem.poisson:
            if sample.sigma is not None or sample.x_sigma is not None:
                raise ValueError("Counts set their own errors: leave sigma and x_sigma out.")
            return Counts
        if sample.x_sigma is not None:
            if is_complex(sample.y):
                raise ValueError("x_sigma needs a real y.")
            return Orthogonal
        return Complex if is_complex(sample.y) else Series

    def vector_of(self, table: Array) -> Array:
        """The vector that is fitted, from a row of parameters for each set."""
        theta = np.empty(self.limits.shape[1])
        theta[self.columns] = table
        return theta

    def residuals(self, theta: Array) -> Array:
        rows = zip(self.series, theta[self.columns], strict=True)
        residuals = np.concatenate([series.residuals(p) for series, p in rows])
        with np.errstate(all="ignore"):
            cost = self.cost(residuals) if residuals.dtype.kind == "f" else inf
        if cost < (inf if self.best is None else self.best[0]):
            self.best = cost, theta.copy(), residuals.copy()
        return residuals

    def cost(self, residuals: Array) -> float:
        if self.loss is None:
            return float(residuals.dot(residuals)) / 2
        return self.loss.cost(residuals)

    def values(self, theta: Array) -> list[Array]:
        return [
            series.values(p) for series, p in zip(self.series, theta[self.columns], strict=True)
        ]

    def sizes(self) -> list[int]:
        return [series.observed.size for series in self.series]

    def by_set(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum(self.sizes())[:-1])

    @property
    def is_large(self) -> bool:
        return len(self.series) > 1 and self.limits.shape[1] > ROUTINE_SIZE.parameters

    def assemble(self, entries: Array) -> Any:
        """The Jacobian, from its entries in the columns of each row's own set."""
        if len(self.series) == 1:
            return entries
        (m, width), columns = entries.shape, np.repeat(self.columns, self.sizes(), axis=0)
        data = entries.ravel(), columns.ravel(), np.arange(0, m * width + 1, width)
        J = csr_array(data, shape=(m, self.limits.shape[1]))
        return J if self.is_large else J.toarray()

    def blocks(self, J: Any) -> list[Array]:
        """The reverse, set by set."""
        J = csr_array(J) if issparse(J) else as_real(J, "The Jacobian")
        columns = np.repeat(self.columns, self.sizes(), axis=0)
        rows = np.repeat(np.arange(len(columns)), columns.shape[1])
        entries = np.asarray(J[rows, columns.ravel()]).reshape(columns.shape)
        return self.by_set(entries)

    def jacobian(self, theta: Array) -> Any:
        rows = zip(self.series, theta[self.columns], strict=True)
        return self.assemble(np.concatenate([series.jacobian(p) for series, p in rows]))

    def solve(self, start: Array, limits: Array) -> OptimizeResult:
        """Counts take a fit for each floor. The result says if their deviance is `defined`."""
        self.best, self.loss = None, read_loss(self.options)
        counts = [series for series in self.series if isinstance(series, Counts)]
        for series in counts:
            series.reset_floor()
        result = self._solve(start, limits)
        while counts and result.status not in (0, -2):  # no limit or callback has ended it
            pairs = list(zip(counts, self.values(result.x), strict=True))
            if not sum(series.lower_floor(mean) for series, mean in pairs):
                if any((mean[series.counts > 0] < series.floor).any() for series, mean in pairs):
                    result.update(success=False, status=-1, message=NO_MEAN, defined=False)
                break
            self.best = None
            result = self._solve(result.x, limits)
        return result

    def _solve(self, start: Array, limits: Array) -> OptimizeResult:
        options, jac = self.meter.left_of(self.options), self.scheme or "2-point"
        if all(series.has_jacobian for series in self.series):
            jac = self.jacobian
        elif self.is_large:
            self.residuals(start)  # the model may mask some points at its first call
            options["jac_sparsity"] = self.assemble(
                np.ones((sum(self.sizes()), self.columns.shape[1]))
            )
        bounds = tuple(limits) if np.isfinite(limits).any() else (-inf, inf)
        solver, before = find_method(self.method, SCIPY_METHODS), self.meter.calls
        if listed(options.get("constraints")) and solver and (build := builder_of(solver)):
            from ..._plans.least_squares import run_for_covariance  # most fits never need it

            call = build(self.residuals, start, jac, bounds, **options)
            result, self.active_rows = run_for_covariance(call, solver is not levenberg_marquardt)
        else:
            result = least_squares(self.residuals, start, jac, bounds, self.method, **options)
        if options.get("workers") is not None:  # whose calls the meter may not have seen
            calls = before + result.get("ncalls", result.nfev) * len(self.series)
            self.meter.calls = max(self.meter.calls, calls)
        return result
