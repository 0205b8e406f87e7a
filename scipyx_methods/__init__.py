"""Fast, truthful smooth optimisers that drop into `scipy.optimize`.

Pass a method to `scipy.optimize.minimize`, as in ``method=scipyx_methods.cubic_newton``, or import
`least_squares`, `curve_fit` and `root` from here.
"""

from . import problems
from ._fitting.curve_fit import curve_fit
from ._fitting.least_squares import least_squares
from ._fitting.root import root
from ._kernels import COMPILED
from ._methods.accelerated_cubic_newton import accelerated_cubic_newton
from ._methods.bfgs import bfgs
from ._methods.conjugate_gradient import conjugate_gradient
from ._methods.cubic_newton import cubic_newton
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
from ._results import Status
from ._tools.check_derivatives import check_derivatives
from ._tools.compare import compare
from ._tools.linear_cg import linear_cg
from ._tools.plots import plot_history, plot_path
from ._tools.separable import separable
from ._tools.shgo import for_shgo

__all__ = [
    "COMPILED",
    "Status",
    "accelerated_cubic_newton",
    "bfgs",
    "check_derivatives",
    "compare",
    "conjugate_gradient",
    "cubic_newton",
    "curve_fit",
    "for_shgo",
    "gauss_newton",
    "gradient_mapping",
    "lbfgs",
    "least_squares",
    "levenberg_marquardt",
    "linear_cg",
    "modified_gauss_newton",
    "newton",
    "nonmonotone_newton",
    "plot_history",
    "plot_path",
    "problems",
    "projected_gradient",
    "regularized_newton",
    "root",
    "separable",
    "steepest_descent",
    "trust_region",
]
