"""Fast, truthful smooth optimisers that drop into `scipy.optimize`.

Pass a method to `scipy.optimize.minimize`, as in ``method=scipyx_methods.cubic_newton``.
"""

from . import problems
from ._kernels import COMPILED
from ._methods.cubic_newton import cubic_newton
from ._methods.newton import newton
from ._methods.nonmonotone_newton import nonmonotone_newton
from ._methods.regularized_newton import regularized_newton
from ._methods.trust_region import trust_region
from ._results import Status

__all__ = [
    "COMPILED",
    "Status",
    "cubic_newton",
    "newton",
    "nonmonotone_newton",
    "problems",
    "regularized_newton",
    "trust_region",
]
