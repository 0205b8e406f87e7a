"""The change of variables ``x = x_scale * z``. Solvers work in z and never know."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import diags_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..._inputs.arrays import as_array, as_matrix
from ..._inputs.box import Box
from ..._typing import Array, Function
from ..differences.stencil import StepRule


def rescale(matrix: Any, scale: Array) -> Any:
    """``diag(scale) @ matrix @ diag(scale)``, dense or sparse."""
    if issparse(matrix):
        return diags_array(scale) @ matrix @ diags_array(scale)
    return matrix * np.outer(scale, scale)


class Scaling:
    def __init__(self, scale: Array, box: Box | None) -> None:
        self.scale, self.user_box = scale, box
        self.box = None if box is None else Box(box.lower / scale, box.upper / scale)
        self.ends = deepcopy(self.box)  # as a solver may move those of `box` inwards

    def to_user(self, z: Array) -> Array:
        if z.dtype.kind == "c":
            return self.to_user(z.real) + 1j * (z.imag * self.scale)
        x = z * self.scale
        if self.ends is None or self.user_box is None:
            return x
        # Rounding in the product must neither cross a bound nor miss it.
        x = np.where(z <= self.ends.lower, self.user_box.lower, self.user_box.clip(x))
        return np.where(z >= self.ends.upper, self.user_box.upper, x)

    def rule(self, rule: StepRule) -> StepRule:
        step = rule.absolute
        if callable(step):
            return replace(rule, absolute=lambda z: step(self.to_user(z)) / self.scale)
        return rule if step is None else replace(rule, absolute=step / self.scale)

    def gradient(self, value: Any) -> Any:
        """Scales a gradient in its own type. A bad one is passed on, to be reported as usual."""
        array = as_array(value, "The gradient that jac returns")
        if array.size != self.scale.size or array.dtype.kind not in "iufc":
            return value
        with np.errstate(over="ignore"):  # this runs with the user's settings
            scaled = array * self.scale.reshape(array.shape)
            return scaled.astype(array.dtype) if array.dtype.kind == "f" else scaled

    def hessian(self, value: Any) -> Any:
        scale, shape = self.scale, (self.scale.size,) * 2
        if not (issparse(value) or isinstance(value, LinearOperator)):
            return rescale(as_matrix(value, shape, "The Hessian that hess returns"), scale)
        if value.shape != shape:
            return value
        if issparse(value):
            return rescale(value, scale)
        return LinearOperator(shape, lambda v: scale * value.matvec(scale * v), dtype=float)


class Scaled:
    """A user's function as one of z. A class, so that it can be sent to worker processes."""

    def __init__(self, function: Function, scaling: Scaling, returns: str) -> None:
        self.function, self.scaling, self.returns = function, scaling, returns

    def __call__(self, z: Array, *args: Any) -> Any:
        scaling = self.scaling
        if self.returns == "product":
            args = (args[0] * scaling.scale, *args[1:])
        value = self.function(scaling.to_user(z), *args)
        if self.returns == "pair" and isinstance(value, tuple | list) and len(value) == 2:
            return value[0], scaling.gradient(value[1])
        if self.returns in ("gradient", "product"):
            return scaling.gradient(value)
        return scaling.hessian(value) if self.returns == "hessian" else value
