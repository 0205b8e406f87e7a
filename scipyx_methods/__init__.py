"""Fast, truthful smooth optimisers that drop into `scipy.optimize`.

Pass a method to `scipy.optimize.minimize`, as in ``method=scipyx_methods.cubic_newton``, or import
`minimize`, `least_squares`, `curve_fit`, `root`, `fsolve` and `leastsq` from here. `fit` fits a
curve with named parameters, and needs no start. `mle` does the same for any likelihood, with a
start, and `multistart` lists the minima that many starts find.

Examples
--------
>>> import scipyx_methods as sx
>>> sx.minimize(lambda x: (x[0] - 3) ** 2, [0]).x.round(5)
array([3.])

`COMPILED` says whether the compiled kernels are in use, and `__version__` names the release.

>>> isinstance(sx.COMPILED, bool), sx.__version__ >= "0.3"
(True, True)
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._kernels import COMPILED
from ._results import Status
from ._version import __version__ as __version__

if _TYPE_CHECKING:
    from . import optimize as optimize
    from . import problems
    from ._api.fsolve import fsolve
    from ._api.least_squares import least_squares
    from ._api.minimize import minimize
    from ._api.multistart import multistart
    from ._api.root import root
    from ._fitting.curve_fit import curve_fit
    from ._fitting.curve_fit_many import curve_fit_many
    from ._fitting.leastsq import leastsq
    from ._fitting.likelihood.mle import mle
    from ._fitting.likelihood.result import MLEResult
    from ._fitting.named.fit import fit
    from ._fitting.named.result import FitResult
    from ._methods.accelerated_cubic_newton import accelerated_cubic_newton
    from ._methods.bfgs import bfgs
    from ._methods.conjugate_gradient import conjugate_gradient
    from ._methods.cubic_newton import cubic_newton
    from ._methods.derivative_free import derivative_free
    from ._methods.gauss_newton import gauss_newton
    from ._methods.gradient_mapping import gradient_mapping
    from ._methods.lbfgs import lbfgs
    from ._methods.levenberg_marquardt import levenberg_marquardt
    from ._methods.modified_gauss_newton import modified_gauss_newton
    from ._methods.newton import newton
    from ._methods.nonmonotone_newton import nonmonotone_newton
    from ._methods.projected_gradient import projected_gradient
    from ._methods.regularized_newton import regularized_newton
    from ._methods.steepest_descent import steepest_descent
    from ._methods.trust_region import trust_region
    from ._tools.check_derivatives import check_derivatives
    from ._tools.compare import compare
    from ._tools.linear_cg import linear_cg
    from ._tools.plots import plot_history, plot_path
    from ._tools.separable import separable
    from ._tools.shgo import for_shgo
    from ._tools.show_config import show_config

__all__ = [
    "COMPILED",
    "FitResult",
    "MLEResult",
    "Status",
    "accelerated_cubic_newton",
    "bfgs",
    "check_derivatives",
    "compare",
    "conjugate_gradient",
    "cubic_newton",
    "curve_fit",
    "curve_fit_many",
    "derivative_free",
    "fit",
    "for_shgo",
    "fsolve",
    "gauss_newton",
    "gradient_mapping",
    "lbfgs",
    "least_squares",
    "leastsq",
    "levenberg_marquardt",
    "linear_cg",
    "minimize",
    "mle",
    "modified_gauss_newton",
    "multistart",
    "newton",
    "nonmonotone_newton",
    "plot_history",
    "plot_path",
    "problems",
    "projected_gradient",
    "regularized_newton",
    "root",
    "separable",
    "show_config",
    "steepest_descent",
    "trust_region",
]

# The rest is loaded on first use, so that a program pays only for the parts it calls. A name that
# is not listed here is in the module of its own name, among the methods.
_HOMES = {
    "curve_fit": "._fitting.curve_fit",
    "curve_fit_many": "._fitting.curve_fit_many",
    "fit": "._fitting.named.fit",
    "FitResult": "._fitting.named.result",
    "mle": "._fitting.likelihood.mle",
    "MLEResult": "._fitting.likelihood.result",
    "multistart": "._api.multistart",
    "least_squares": "._api.least_squares",
    "fsolve": "._api.fsolve",
    "leastsq": "._fitting.leastsq",
    "minimize": "._api.minimize",
    "root": "._api.root",
    "check_derivatives": "._tools.check_derivatives",
    "compare": "._tools.compare",
    "linear_cg": "._tools.linear_cg",
    "plot_history": "._tools.plots",
    "plot_path": "._tools.plots",
    "separable": "._tools.separable",
    "for_shgo": "._tools.shgo",
    "show_config": "._tools.show_config",
}

if not _TYPE_CHECKING:  # a checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in ("optimize", "problems"):  # the first must not be hidden by a star import
            return _import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = _import_module(_HOMES.get(name, f"._methods.{name}"), __name__)
        globals()[name] = found = getattr(home, name)
        found.__module__ = __name__  # pickles then name the public path, which will not move
        return found


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
