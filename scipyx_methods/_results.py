"""The classes that appear inside results. Users pickle them: names and paths must not change."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array, issparse

from ._inputs.memory import fits_in_memory, has_room_for_jacobian
from ._inverses import invert, invert_along, solve_along, solve_sparse
from ._kernels import kernels
from ._outcome import Criterion, Passed
from ._typing import Array

GTOL, FTOL, XTOL, BOTH = 1, 2, 3, 4  # the tests, as `least_squares` numbers them
FIT_REASONS = {  # each text is given the measure and the limit
    Criterion.GTOL: (GTOL, "the gradient norm is {:.2g} (gtol = {:g})"),
    Criterion.FTOL: (FTOL, "a step changes the cost by {:.2g} of itself (ftol = {:g})"),
    Criterion.XTOL: (XTOL, "the Gauss-Newton step is {:.2g} (xtol = {:g})"),
    Criterion.SMALL_GAIN: (
        FTOL,
        "a Gauss-Newton step would gain under {1:g} of the cost, or only its rounding",
    ),
}
CALLED_OFF_MESSAGE = "`callback` raised `StopIteration`."
# Entries of a sparse field that is made dense at once, and of any other that a pickle will hold.
SMALL_FIELD, LARGEST_STORED = 1e6, 2.5e7


class Status(IntEnum):
    """Why a `minimize` method stopped. Only `CONVERGED` comes with ``success=True``.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from scipyx_methods import Status, minimize
    >>> minimize(rosen, [-1.2, 1], options={"maxiter": 2}).status == Status.BUDGET_REACHED
    True
    """

    CONVERGED = 0
    BUDGET_REACHED = 1
    NO_PROGRESS = 2
    NON_FINITE = 3
    UNBOUNDED = 4
    INFEASIBLE = 5
    STOPPED_BY_CALLBACK = 99


Status.__module__ = "scipyx_methods"
ALLOWANCE_REASON = "the method's tolerances hold, and a step would gain {:.2g} (limit {:.2g})"
FTOL_REASON = "steps change f by {:.2g} of its size or its fall (ftol = {:g})"


def step_tests(
    ftol: float, xtol: float, share: float, length: float, size: float
) -> tuple[Passed, ...]:
    """Those of SciPy's tests that a Gauss-Newton step passes. NaN is no test."""
    by_cost = (Passed(Criterion.FTOL, share, ftol),) * (share <= ftol)
    return by_cost + (Passed(Criterion.XTOL, length, xtol),) * (length <= xtol * (xtol + size))


def fit_grounds(passed: tuple[Passed, ...]) -> tuple[int, str]:
    """The status that these tests give a fit, and the tests in words."""
    reasons = [FIT_REASONS[each.criterion] for each in passed]
    words = (text.format(*each[1:]) for (_, text), each in zip(reasons, passed, strict=True))
    return BOTH if len(reasons) > 1 else reasons[0][0], " and ".join(words)


def interruption(error: BaseException) -> str:
    return f"Interrupted by {type(error).__name__}; this is the best point seen."


def attach_partial(error: BaseException, result: OptimizeResult) -> None:
    with suppress(AttributeError):  # not all take attributes
        error.partial_result = result  # type: ignore[attr-defined]


@dataclass(slots=True)
class Deferred:
    """A field that is computed when first read. `shown` stands for it till then."""

    compute: Callable[[], Any]
    shown: Any
    entries: int  # that it will have


def dense_later(matrix: Any) -> Any:
    """A sparse matrix where the user expects an array. It stays sparse if that would not fit."""
    m, n = matrix.shape
    if m * n <= SMALL_FIELD:
        return matrix.toarray()
    return Deferred(
        lambda: matrix.toarray() if has_room_for_jacobian(m, n) else matrix, matrix, m * n
    )


class DeferredResult(OptimizeResult):
    """A result with `Deferred` fields, which look like any others from outside.

    Printing computes none of them, and pickling only those that are neither sparse nor huge. Of
    the others it keeps what is shown.
    """

    def __getitem__(self, name: str) -> Any:
        value = super().__getitem__(name)
        if type(value) is Deferred:
            value = self[name] = value.compute()
        return value

    def _settled(self) -> dict[str, Any]:
        for name in list(self):
            self[name]
        return dict(super().items())

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def pop(self, name: str, *default: Any) -> Any:
        self.get(name)
        return super().pop(name, *default)

    def setdefault(self, name: str, default: Any = None) -> Any:
        self.get(name)
        return super().setdefault(name, default)

    def popitem(self) -> tuple[str, Any]:
        if self:
            self.get(next(reversed(self)))
        return super().popitem()

    def __eq__(self, other: object) -> bool:
        return self._settled() == (other._settled() if type(other) is DeferredResult else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def items(self) -> Any:
        return self._settled().items()

    def values(self) -> Any:
        return self._settled().values()

    def __iter__(self) -> Iterator[str]:  # without its own, `dict(result)` would go round the rest
        return super().__iter__()

    def shown(self) -> OptimizeResult:
        fields = super().items()
        return OptimizeResult({k: v.shown if type(v) is Deferred else v for k, v in fields})

    def __repr__(self) -> str:
        return repr(self.shown())

    def __copy__(self) -> "DeferredResult":
        return DeferredResult(super().items())

    def __reduce__(self) -> tuple[Any, ...]:
        waiting = {k: v for k, v in super().items() if type(v) is Deferred}
        for name, field in waiting.items():
            if field.entries <= LARGEST_STORED and not issparse(field.shown):
                self[name]
        sparse = [name for name, field in waiting.items() if issparse(field.shown)]
        if not sparse:
            return OptimizeResult, (dict(self.shown()),)
        return DeferredResult, (dict(self.shown()),), sparse

    def __setstate__(self, sparse: list[str]) -> None:
        """These fields are stored sparse, and read as arrays."""
        self.update({name: dense_later(self[name]) for name in sparse if issparse(self[name])})


class InverseHessian(NDArrayOperatorsMixin):
    """An inverse Hessian that is computed when first read.

    It serves as an array (``np.diag(h)``, ``h[0, 1]``, ``2 * h``) and as a linear operator
    (``h @ v``, ``h.matvec(v)``, ``h.todense()``). A singular Hessian gives its Moore-Penrose
    pseudo-inverse. The rank is that of the Hessian scaled to a unit diagonal.
    """

    dtype = np.dtype(float)
    ndim = 2

    def __init__(self, n: int, form: str, data: Any, scale: Array | None = None) -> None:
        # Plain data only, so that a pickle depends on no other class of ours.
        self.shape = (n, n)
        self._form, self._data, self._scale = form, data, scale

    def dot(self, other: Any) -> Array:
        other = np.asarray(other, dtype=float)
        if other.shape[:1] != self.shape[:1] or other.ndim > 2:
            raise ValueError(f"Cannot multiply hess_inv of shape {self.shape} by {other.shape}.")
        columns = other.reshape(self.shape[0], -1)
        scale = 1.0 if self._scale is None else self._scale[:, None]
        with np.errstate(all="ignore"):
            return (scale * self._apply(scale * columns)).reshape(other.shape)

    matvec = rmatvec = matmat = __call__ = __matmul__ = dot

    def todense(self) -> Array:
        fits_in_memory(4 * self.shape[0] ** 2, "A dense hess_inv", "Use `hess_inv @ vector`.")
        return self.dot(np.eye(self.shape[0]))

    toarray = copy = todense

    def diagonal(self) -> Array:
        return self.todense().diagonal()

    def tolist(self) -> list[list[float]]:
        return self.todense().tolist()

    @property
    def T(self) -> "InverseHessian":
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.todense(), dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc is np.matmul and inputs[1] is self and not kwargs:
            return self.dot(np.transpose(inputs[0])).T
        if any(isinstance(out, InverseHessian) for out in kwargs.get("out", ())):
            del kwargs["out"]  # ``h *= 2`` rebinds h to an array
        arrays = [x.todense() if isinstance(x, InverseHessian) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **kwargs)

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} InverseHessian>"

    def _apply(self, columns: Array) -> Array:
        n = self.shape[0]
        units = np.ones(n) if self._scale is None else self._scale
        if self._form == "along":
            hessians, rows = self._data
            if any(map(issparse, hessians)):
                return solve_along(sum(map(csr_array, hessians)), rows, columns)
            self._form, self._data = "inverse", invert_along(np.sum(hessians, axis=0), rows)
        if self._form == "sparse":
            solution = solve_sparse(self._data, units, columns)
            if solution is not None:
                return solution
        if self._form in ("hessian", "sparse"):
            self._form, self._data = "inverse", invert(self._data, units)
        elif self._form == "upper":
            self._form, self._data = "inverse", _mirrored(self._data)
        elif self._form == "scalar":
            return self._data * columns
        elif self._form == "pairs":
            products = np.array(columns.T, order="C")
            pairs, facts, newest, first = self._data
            diagonal = np.array(first, ndmin=1)  # it may be one number
            for product in products:
                kernels.two_loop(pairs, facts, newest, diagonal, product)
            return products.T
        return self._data @ columns


def _mirrored(upper: Array) -> Array:
    """Row by row, to need no more memory than the method that made the triangle was allowed."""
    fits_in_memory(upper.size, "A symmetric hess_inv", "Use lbfgs.")
    matrix = np.array(upper, order="C")
    for i in range(1, len(matrix)):
        matrix[i, :i] = matrix[:i, i]
    return matrix
