"""General constraints, in every form that SciPy takes, as one ``lower <= c(x) <= upper``."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse import csr_array, diags_array, issparse, vstack
from scipy.sparse.linalg import LinearOperator

from ..._inputs import checks
from ..._inputs.arrays import as_matrix, as_real, as_steps, as_vector, precision_of
from ..._inputs.box import Box
from ..._inputs.calls import UserFunction, capacity_for, undefined_matrix
from ..._inputs.constraint_forms import CONSTRAINT_KEYS, UPPER_LIMITS
from ..._inputs.extra_args import unpack
from ..._inputs.memory import fits_in_memory
from ..._inputs.thresholds import CALL_ORDER
from ..._model.differences.found import LARGEST_UNSEARCHED, FoundDifferences
from ..._model.differences.grouping import GroupedLayout, read_pattern
from ..._model.differences.jacobian import JacobianDifferences
from ..._model.differences.stencil import SCHEMES, StepRule, initial_widths
from ..._model.problem.scaling import Scaled, Scaling, rescale
from ..._typing import EPS, Array
from .thresholds import CONSTRAINED_SIZES


def _warn_of_misspelt_keys(given: Mapping[Any, Any], name: str) -> None:
    """Keys that are like none of these are the user's own notes, such as a name."""
    for key in given.keys() - CONSTRAINT_KEYS:
        for nearest in get_close_matches(str(key), CONSTRAINT_KEYS, n=1, cutoff=0.5):
            message = f"{name} has the unknown key {key!r}; did you mean {nearest!r}?"
            warnings.warn(message, OptimizeWarning, stacklevel=2)


def _as_jacobian(value: Any, shape: tuple[int, int], name: str) -> Any:
    if not issparse(value):
        return as_matrix(value, shape, name).copy()
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {value.shape}.")
    if value.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex.")
    return csr_array(value, dtype=float, copy=True)


class Block:
    """One of the user's constraints. Its size is learnt from its value at x0."""

    def __init__(
        self, given: Any, name: str, x0: Array, box: Box | None, scaling: Scaling | None
    ) -> None:
        self.name, self.scaling, self.n = name, scaling, x0.size
        self.matrix: Any = None  # of a linear constraint
        self.hess: UserFunction | None = None
        self.dense_rows = 0  # of a Jacobian by differences without a pattern
        self.eps = EPS  # the unit roundoff of its values
        self.differenced = False  # whether its Jacobian carries the errors of differences
        self.plainly_differenced = False  # and the user has left their steps to us
        if isinstance(given, LinearConstraint):
            shape = given.A.shape[0], x0.size
            self.matrix = self._scaled(_as_jacobian(given.A, shape, f"The matrix of {name}"))
            self.size, limits = shape[0], (given.lb, given.ub)
        elif isinstance(given, NonlinearConstraint):
            self._bind(given.fun, given.jac, (), x0, box, given)
            limits = given.lb, given.ub
            if callable(given.hess):
                self.hess = UserFunction(self._in_user_terms(given.hess), (), self._as_hessian)
        elif isinstance(given, Mapping):
            kind = checks.choice(
                f"The type of {name}", str(given.get("type")).lower(), ("eq", "ineq")
            )
            _warn_of_misspelt_keys(given, name)
            self._bind(given.get("fun"), given.get("jac"), given.get("args", ()), x0, box, None)
            limits = 0.0, UPPER_LIMITS[kind]
        else:
            raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint.")
        if not self.size:  # there is nothing to call it for again
            self.matrix, self.hess, self.dense_rows = np.empty((0, self.n)), None, 0
            self.differenced = self.plainly_differenced = False
        self.lower, self.upper = (self._limit(limit) for limit in limits)
        if not ((self.lower <= self.upper) & (self.lower < inf) & (self.upper > -inf)).all():
            raise ValueError(f"The limits of {name} leave no room: lb must not exceed ub.")
        keep = self._limit(getattr(given, "keep_feasible", False), "keep_feasible")
        self.keep = (keep != 0) & (self.lower < self.upper)  # as in SciPy, not for equalities
        if self.keep.any() and self.matrix is None:
            raise ValueError(
                f"keep_feasible cannot be honoured for {name}, only for bounds and a "
                "LinearConstraint; use SciPy's 'trust-constr'."
            )

    def _limit(self, value: Any, what: str = "The limits") -> Array:
        limit = as_real(value, f"{what} of {self.name}").reshape(-1)
        if limit.size not in (1, self.size):
            raise ValueError(f"{what} of {self.name} must have 1 or {self.size} entries.")
        return np.broadcast_to(limit, self.size)

    def _in_user_terms(self, function: Any) -> Any:
        return function if self.scaling is None else Scaled(function, self.scaling, "value")

    def _scaled(self, J: Any) -> Any:
        if self.scaling is None:
            return J
        scale = self.scaling.scale
        return csr_array(J @ diags_array(scale)) if issparse(J) else J * scale

    def _bind(self, fun: Any, jac: Any, args: Any, x0: Array, box: Box | None, given: Any) -> None:
        name, args = self.name, unpack(args, fun)
        fun, what = checks.function(f"The fun of {name}", fun), f"The values of {name}"
        self.fun = UserFunction(
            self._in_user_terms(fun), args, lambda v: as_vector(v, self.size, what)
        )
        first = self.fun.raw(x0)
        self.size, self.eps = as_real(first, what).size, precision_of(first)
        self.fun.undefined = partial(np.full, self.size, np.nan)
        self.fun.capacity = max(capacity_for(self.n, self.size), 4)
        self.fun.known[x0.tobytes()] = self.fun.convert(first)
        self.jac: UserFunction | JacobianDifferences
        if callable(jac):
            shape, label = (self.size, self.n), f"The Jacobian of {name}"
            self.jac = UserFunction(
                self._in_user_terms(jac),
                args,
                lambda J: self._scaled(_as_jacobian(J, shape, label)),
                4,
                partial(undefined_matrix, *shape),
            )
            return
        # Multipliers need more digits than forward differences have.
        scheme = (
            "cs"
            if checks.choice(f"The jac of {name}", jac, (None, *SCHEMES)) == "cs"
            else "3-point"
        )
        step, pattern = (
            getattr(given, f"finite_diff_{a}", None) for a in ("rel_step", "jac_sparsity")
        )
        step = None if step is None else as_steps(step, self.n, "finite_diff_rel_step")
        label = "finite_diff_jac_sparsity"
        layout = (
            None if pattern is None else GroupedLayout(read_pattern(pattern, self.n, label), label)
        )
        self.dense_rows = self.size if pattern is None else 0
        rule = StepRule(scheme, None, step)
        if pattern is None and self.n > LARGEST_UNSEARCHED:
            self.jac = FoundDifferences(self.fun, x0, rule, box, self.eps)
        else:
            self.jac = JacobianDifferences(self.fun, x0, rule, box, self.eps, layout)
        self.differenced = scheme != "cs"
        self.plainly_differenced = jac in (None, "2-point") and step is None and pattern is None

    def follow(self, fun: UserFunction, led: bool, box: Box | None, widths: Array) -> None:
        """Join the solve of the objective `fun`. If `led`, they may read what that has stored."""
        leaders = [fun] if led else []
        self.fun.excursion = fun.excursion
        if led:
            self.fun.follow(leaders, box, widths)
        leaders = [*leaders, self.fun]
        if isinstance(self.jac, UserFunction):
            self.jac.follow(leaders, box, widths)
        if self.hess is not None:
            self.hess.follow(leaders, box, widths, CALL_ORDER.matrix_patience)

    @property
    def pattern(self) -> csr_array | None:
        """Of its Jacobian, if one was found."""
        found = self.matrix is None and isinstance(self.jac, FoundDifferences)
        return self.jac.pattern if found else None  # type: ignore[union-attr]

    def find_pattern(self, x: Array) -> None:
        if self.dense_rows and isinstance(self.jac, FoundDifferences) and self.jac.search(x, 2):
            self.dense_rows, self.plainly_differenced = 0, False

    @property
    def accuracy(self) -> float:
        """The relative error of the Jacobian."""
        differenced = self.matrix is None and isinstance(self.jac, JacobianDifferences)
        return self.jac.accuracy if differenced else EPS  # type: ignore[union-attr]

    def values(self, x: Array) -> Array:
        return self.fun(x) if self.matrix is None else self.matrix @ x

    def jacobian(self, x: Array) -> Any:
        if self.matrix is not None:
            return self.matrix
        return self.jac(x) if isinstance(self.jac, UserFunction) else self.jac(x, self.fun(x))

    def hessian(self, x: Array, weights: Array) -> Any:
        """The user's weighted sum of Hessians: a matrix, or a product function."""
        assert self.hess is not None
        return self.hess.at(x, (weights.copy(),))

    def _as_hessian(self, value: Any) -> Any:
        assert self.hess is not None
        label = f"The Hessian of {self.name}"
        scale = np.ones(self.n) if self.scaling is None else self.scaling.scale
        if isinstance(value, LinearOperator):
            run = self.hess.run
            return lambda v: scale * as_vector(run(value.matvec, scale * v), self.n, label)
        matrix = _as_jacobian(value, (self.n, self.n), label)
        return matrix if self.scaling is None else rescale(matrix, scale)


class Constraints:
    """The rows of all the constraints, in the order given."""

    def __init__(
        self,
        given: list[Any],
        x0: Array,
        box: Box | None,
        scaling: Scaling | None,
        fun: UserFunction | None = None,
        led: bool = False,
    ) -> None:
        """`fun` is the objective. If they are `led` by it, it is called first."""
        if fun is not None and led and not all(isinstance(c, LinearConstraint) for c in given):
            fun.capacity = fun.capacity or 1
            fun(x0)
        self.blocks = [Block(c, f"constraints[{i}]", x0, box, scaling) for i, c in enumerate(given)]
        widths = initial_widths(x0)
        for block in self.blocks:
            if fun is not None and block.matrix is None:
                block.follow(fun, led, box, widths)
        lower, upper = zip(*((block.lower, block.upper) for block in self.blocks), strict=True)
        self.limits = Box(np.concatenate(lower), np.concatenate(upper))
        self.splits = np.cumsum([block.size for block in self.blocks])[:-1]
        ends = np.cumsum([block.size for block in self.blocks]).tolist()
        self.parts = [
            (b, slice(end - b.size, end)) for b, end in zip(self.blocks, ends, strict=True)
        ]
        self.eps = max(block.eps for block in self.blocks)
        self.differenced = any(block.differenced for block in self.blocks)
        self.linear = np.concatenate([np.full(b.size, b.matrix is not None) for b in self.blocks])
        self.any_linear = bool(self.linear.any())
        self.keep = np.concatenate([block.keep for block in self.blocks])
        self.keeps_feasible = bool(self.keep.any())
        self.dense = False  # set by a method that wants the Jacobian as an array

    def find_patterns(self, x: Array) -> None:
        """Before the first Jacobian, once it is settled where the functions may be called."""
        for block in self.blocks:
            block.find_pattern(x)
        fits_in_memory(
            6 * sum(block.dense_rows for block in self.blocks) * x.size,
            "A dense Jacobian of the constraints by differences",
            "Give them a sparse jac, or finite_diff_jac_sparsity.",
        )

    @property
    def accuracy(self) -> float:
        return max(block.accuracy for block in self.blocks)

    def values(self, x: Array) -> Array:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobian(
        self, x: Array, known: Mapping[Block, Array] | None = None, dense: bool = False
    ) -> Any:
        """Sparse if any block is. `known` holds those of some blocks."""
        known = known or {}
        parts: list[Any] = [known[b] if b in known else b.jacobian(x) for b in self.blocks]
        if dense:
            parts = [p.toarray() if issparse(p) else p for p in parts]
            return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.concatenate(parts))
        if len(parts) == 1:
            return parts[0]
        if any(map(issparse, parts)):
            return csr_array(vstack([csr_array(part) for part in parts]))
        entries = sum(part.size for part in parts)
        fits_in_memory(entries, "The Jacobian of all the constraints", "Make one of them sparse.")
        return np.vstack(parts)

    def functions(self) -> list[UserFunction]:
        """Those that give the values."""
        return [block.fun for block in self.blocks if block.matrix is None]

    def callables(self, *others: UserFunction | None) -> list[UserFunction]:
        """The functions and Jacobians that the user gave, with the `others` that exist."""
        jacobians = [block.jac for block in self.blocks if block.matrix is None]
        every = (*self.functions(), *jacobians, *others)
        return [function for function in every if isinstance(function, UserFunction)]

    def record_noise(self, x: Array, c: Array, A: Any, deviations: Array) -> None:
        """Let the differences choose their steps to suit it."""
        for block, rows in self.parts:
            if block.differenced:
                assert isinstance(block.jac, JacobianDifferences)
                block.jac.noise.forget_size()
                block.jac.record_noise(x, c[rows], A[rows], deviations[rows])

    def gaps(self, values: Array) -> Array:
        """From each value to the nearer limit that it is not on. Zero for a row that has none."""
        gaps = np.abs([values - self.limits.lower, self.limits.upper - values])
        gaps = gaps.min(axis=0, where=gaps > 0, initial=inf)
        return np.where(gaps < CONSTRAINED_SIZES.no_limit, gaps, 0.0)

    def violations(self, values: Array) -> Array:
        return values - self.limits.clip(values)


def row_norms(J: Any) -> Array:
    return np.sqrt((J * J) @ np.ones(J.shape[1]))
