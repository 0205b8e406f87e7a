"""SciPy's own submodule, from 1.15. Only a file lets it be imported by this path."""

import sys

from scipy.optimize import elementwise

sys.modules[__name__] = elementwise
