"""In place of `scipy.optimize`: write ``from scipyx_methods import optimize``, and change no more.

`minimize`, the ``fmin`` family, `least_squares`, `curve_fit`, `leastsq`, `fsolve` and `root` with
hybr or lm run our solvers. A method's name then says what the options, the callback and the result
mean, and not which steps are taken. Every other name is SciPy's own object. Nothing is patched.

Examples
--------
>>> from scipyx_methods import optimize
>>> result = optimize.minimize(optimize.rosen, [-1.2, 1], method="Nelder-Mead")
>>> result.success, result.x.round(4)
(True, array([1., 1.]))
"""

from typing import Any as _Any

import scipy.optimize as _scipy
from scipy.optimize import *  # noqa: F403

from ._fits import curve_fit as curve_fit
from ._fits import fsolve as fsolve
from ._fits import least_squares as least_squares
from ._fits import leastsq as leastsq
from ._fits import root as root
from ._fmin import fmin as fmin
from ._fmin import fmin_bfgs as fmin_bfgs
from ._fmin import fmin_cg as fmin_cg
from ._fmin import fmin_cobyla as fmin_cobyla
from ._fmin import fmin_l_bfgs_b as fmin_l_bfgs_b
from ._fmin import fmin_ncg as fmin_ncg
from ._fmin import fmin_powell as fmin_powell
from ._fmin import fmin_slsqp as fmin_slsqp
from ._fmin import fmin_tnc as fmin_tnc
from ._minimize import minimize as minimize

globals()["__all__"] = list(_scipy.__all__)  # so assigned, editors go by the imports above


def __getattr__(name: str) -> _Any:
    """SciPy's submodules, and whatever else it has outside its ``__all__``."""
    return getattr(_scipy, name)
