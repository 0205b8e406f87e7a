"""What `fsolve` and `leastsq` share: MINPACK's checks of shapes, and its `infodict`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from .._inputs import checks
from .._inputs.arrays import as_real, unmasked
from .._inputs.past import Past
from .._kernels import kernels
from .._results import Deferred, DeferredResult
from .._typing import Array, Function

TOLERANCE = 1.49012e-8  # SciPy's default, which here stands for our own test
VALUES = "The values that func returns"
UNDEFINED_START = "x0, or func there, is NaN or infinite."
CHEAP_FACTORS = 1e4  # entries of a Jacobian whose QR factors are not worth putting off


def tolerances(**given: Any) -> dict[str, float]:
    """Those that the user has changed."""
    read = {name: checks.nonnegative(name, value) for name, value in given.items()}
    return {name: value for name, value in read.items() if value != TOLERANCE}


class Begun:
    """The user's function after its first call, which shows its size. That is not made again.

    A masked value counts as `hidden`. `past` has the calls of a routine run.
    """

    def __init__(
        self, func: Function, x0: ArrayLike, args: Any, hidden: float, past: Past | None = None
    ) -> None:
        self.func, plain_start = checks.function("func", func), kernels.plain_vector(x0)
        self.start = as_real(x0, "x0").reshape(-1) if plain_start is None else plain_start
        self.args, self.hidden = args if isinstance(args, tuple) else (args,), hidden
        if past is None:
            first = self(self.start.copy())
        else:
            first = unmasked(past.known[self.start.tobytes()], hidden, VALUES)
        self.returned = first.copy()  # in its own type, which shows its precision
        plain = kernels.plain_vector(first)
        self.first, self.plain = (
            as_real(first, VALUES) if plain is None else plain,
            plain is not None,
        )
        self.defined = max(kernels.max_abs(self.first), kernels.max_abs(self.start)) < np.inf

    def __call__(self, x: Array) -> Array:
        return unmasked(self.func(x, *self.args), self.hidden, VALUES)

    def past(self, calls: int = 1) -> Past:
        """That first call, for a solver that is to count it as so many."""
        return Past(calls, {self.start.tobytes(): self.returned}, self.start if calls else None)

    def jacobian(self, jac: Function | None, name: str, col_deriv: Any) -> Function | None:
        if jac is None:
            return None
        checks.function(name, jac)
        shape = (self.first.size, self.start.size)[:: -1 if col_deriv else 1]

        def checked(x: Array, *_: Any) -> Any:
            J = jac(x, *self.args)
            J = J if issparse(J) else as_real(J, f"The Jacobian that {name} returns")
            if 1 in shape and not issparse(J) and J.size == max(shape):
                J = J.reshape(shape)
            if J.shape != shape:
                raise mismatch(name, shape, J.shape)
            return J.T if col_deriv else J

        return checked


def mismatch(name: str, wanted: tuple[int, ...], found: tuple[int, ...]) -> TypeError:
    return TypeError(
        f"There is a mismatch between the input and output shape of the '{name}' argument. "
        f"Shape should be {wanted} but it is {found}."
    )


def infodict(
    fields: dict[str, Any], names: tuple[str, ...], factors: Callable[[], Any], entries: int
) -> dict[str, Any]:
    """`factors` gives the fields that are named. Those of a large problem wait to be read."""
    if entries <= CHEAP_FACTORS:
        return fields | dict(zip(names, factors(), strict=True))
    made: dict[str, Any] = {}

    def later(name: str) -> Deferred:
        def compute() -> Any:
            made.update(made or zip(names, factors(), strict=True))
            return made[name]

        return Deferred(compute, None, entries)

    return DeferredResult(fields | {name: later(name) for name in names})
