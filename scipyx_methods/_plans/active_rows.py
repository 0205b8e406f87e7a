from typing import Any

import numpy as np


def active_rows(nlp: Any, point: Any) -> Any:
    """The gradients of the equalities, and of the rows that have a multiplier."""
    data = point.data
    if data.A is None:
        return np.empty((0, point.x.size))
    return data.A[np.flatnonzero(nlp.equal | (data.multipliers != 0))]
