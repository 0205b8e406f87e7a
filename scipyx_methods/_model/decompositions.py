"""Dense decompositions for the general solvers, whose matrices may have overflowed."""

from functools import wraps
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Function


class Breakdown(np.linalg.LinAlgError):
    """One of our own decompositions has failed. Unlike an error of the user's, it ends a stage."""


def _ours(decomposition: Function) -> Function:
    @wraps(decomposition)
    def guarded(*args: Any, **options: Any) -> Any:
        try:
            return decomposition(*args, **options)
        except ValueError as error:  # LinAlgError is one, and so is LAPACK's refusal of a NaN
            raise Breakdown(*error.args) from error

    return guarded


eigh, svd, pinv = _ours(np.linalg.eigh), _ours(np.linalg.svd), _ours(np.linalg.pinv)
lstsq, pivoted_lstsq = _ours(np.linalg.lstsq), _ours(scipy.linalg.lstsq)
