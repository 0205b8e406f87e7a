"""Units for the parameters, from the curvature of a likelihood at its start.

Regressors in raw units give parameters whose errors lie many decades apart. A quasi-Newton method
would spend most of its steps on learning that, at n calls each. MINUIT begins in the same way.
"""

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._model.differences.stencil import displaced, parabola, two_sided
from ..._model.differences.thresholds import CLEAR
from ..._typing import EPS, Array

SCALE_PROBES = 1e-4, 0.3  # shares of a parameter's size. The second is for one that shows nothing
UNIT = 32.0  # standard errors, which is about how far a rough start is from the estimate


def exact_scale(errors: Array) -> Array:
    """Powers of two, so that scaling changes no digit of the start or of a bound."""
    return np.exp2(np.round(np.log2(UNIT * errors)))


def scale_at(fun: UserFunction, x: Array, f: float, box: Box | None) -> Array:
    """A parameter that shows no curvature there has its own size."""
    sizes, errors = np.where(x == 0, 1.0, np.abs(x)), np.full(x.size, np.nan)
    with np.errstate(all="ignore"), fun.excursion.far:
        for share in SCALE_PROBES:
            sides, asked = two_sided(x, share * sizes, box), np.flatnonzero(np.isnan(errors))
            a, b = (np.array(fun.many(displaced(x, side, asked))) - f for side in sides)
            to_a, to_b = ((side - x)[asked] for side in sides)
            curvatures = np.abs(parabola(a, to_a, b, to_b)[1])
            heard = (curvatures * to_a**2 > CLEAR * EPS * abs(f)) & (curvatures < np.inf)
            errors[asked[heard]] = curvatures[heard] ** -0.5
    return exact_scale(np.where(np.isnan(errors), sizes / UNIT, errors))
