"""`mle`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from ..._api.minimize import read_arguments
from ..._inputs import checks
from ..._inputs.constraint_forms import listed
from ..._inputs.excursion import unwrapping
from ..._typing import Function
from .arguments import read_start
from .estimation import Estimation
from .likelihood import Likelihood
from .result import MLEResult


def mle(
    nll: Function,
    start: Mapping[str, Any] | ArrayLike,
    *,
    jac: Function | bool | None = None,
    bounds: Any = None,
    fixed: Mapping[str, Any] | None = None,
    constraints: Any = (),
    cov_type: Literal["sandwich"] | None = None,
    groups: Any = None,
    starts: int = 1,
    workers: Any = None,
    **options: Any,
) -> MLEResult:
    """Maximise a likelihood, and report its parameters by name, with their standard errors.

    Parameters
    ----------
    nll : callable
        Minus the log-likelihood: the total, or an array with a term for each observation. With a
        dict as `start` it is called with keywords, and otherwise with one array.
    start : dict or array_like
        Values by name, each a number or an array of any shape. An array alone takes the name of
        the first argument of `nll`, and a pandas Series gives its labels.
    jac : callable or bool, optional
        The gradient of the total, from the same arguments: a dict by name, or one flat vector.
        True if `nll` returns both.
    bounds : dict, optional
        ``{name: (lower, upper)}``, with None for an open side. They broadcast to an array, and a
        name like ``"beta[0]"`` means one entry. The forms of `minimize` work too.
    fixed : dict, optional
        Values that are passed to `nll` as they are, such as the data. A name may be one entry.
    constraints : optional
        As for `minimize`. They act on the vector of the free parameters, in the order of `start`.
    cov_type : {None, "sandwich"}
        By default the covariance is the inverse Hessian. White's sandwich holds even if the model
        is wrong. It needs the terms, and has no small-sample factor.
    groups : array_like, optional
        A label for each term. The errors are then the sandwich, clustered by these.
    starts : int
        More than one goes through `multistart`.
    workers : int, map-like callable or concurrent.futures.Executor, optional
        They share the starts, or with one start the finite differences.
    **options
        Other arguments of `minimize` and its options, such as ``method`` and ``maxiter``.

    Returns
    -------
    MLEResult
        Print it for a table of the values and their errors.

    Warns
    -----
    OptimizeWarning
        If no maximum was reached.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import mle
    >>> heights = np.array([168.0, 181, 175, 162, 171, 177, 159, 184])
    >>> def nll(mean, width):
    ...     return ((heights - mean) / width) ** 2 / 2 + np.log(width)
    >>> result = mle(nll, {"mean": 160, "width": 10}, bounds={"width": (1, None)})
    >>> round(result.params["mean"], 1), round(result.stderr["mean"], 1)
    (172.1, 2.9)
    """
    nll, given = checks.function("nll", nll), read_arguments(options | {"jac": jac})
    robust = bool(checks.choice("cov_type", cov_type, (None, "sandwich"))) or groups is not None
    count, read = checks.count("starts", starts, least=1), read_start(nll, start, bounds, fixed)
    for name in given["options"].keys() & read.layout.order:
        raise ValueError(f"mle takes no {name}: give its start in start, or its value in fixed.")
    args, jac = given.pop("args", ()), given["jac"]
    args = args if isinstance(args, tuple) else (args,)
    if args and read.form == "keywords":
        raise ValueError("With a dict as start, mle takes no args: give them by name, in fixed.")
    if not (jac is None or isinstance(jac, bool | str)):
        checks.function("jac", jac)
    model = {"nll": nll, "jac": jac, "args": args, "free": read.free, "form": read.form}
    given["constraints"] = listed(constraints)
    estimation = Estimation(Likelihood(layout=read.layout, **model), read, given, workers)
    found = unwrapping(estimation.run, count, robust, groups)
    if not found.success:
        warnings.warn(f"mle has failed. {found.message}", OptimizeWarning, stacklevel=2)
    return MLEResult(read.layout, found, model | {"constraints": given["constraints"]})
