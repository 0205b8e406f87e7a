"""The gradient mapping, and the fast gradient method."""

from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._driver.option_names import Options
from .._driver.options import read_restart
from .._inputs import checks
from .._inputs.arrays import as_vector
from .._inputs.calls import UserFunction
from .._model.problem.objective import Objective
from .._plans.minimize_call import MinimizeCall
from .._solvers.constraints.projected.projection import OnConvexSet
from .._solvers.steps.gradient_mapping import FastGradient, GradientMapping
from .._typing import Function
from .._typing import Solve as Projection
from .shared import minimize_method


@minimize_method
def gradient_mapping(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    L: float | None = None,
    projection: Function | None = None,
    accelerated: bool = False,
    restart: Literal["adaptive", "never"] | int = "adaptive",
    **options: Unpack[Options],
) -> MinimizeCall:
    """Minimise a smooth function on a convex set by the steps ``x = project(x - g / L)`` [1]_.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the gradient, used for every step. By default L adapts.
    projection : callable, optional
        ``projection(x)`` is the nearest point of the set; by default the set is `bounds`.
        `gtol` then applies to ``L (x - projection(x - g / L))``. Finite differences may step
        just outside the set.
    accelerated : bool
        Use the fast gradient method, whose error in a convex f falls as ``1 / k^2``. On a set,
        its second sequence is projected too, so that every gradient is taken inside.
    restart : {"adaptive", "never"} or int
        Drop its momentum when that points uphill, never, or after this many steps.
    %(shared)s

    References
    ----------
    .. [1] Yu. Nesterov, "Introductory Lectures on Convex Optimization", 2004, section 2.2.

    Examples
    --------
    The point of the unit disc that is nearest to (3, 4):

    >>> from scipy.optimize import minimize
    >>> from scipyx_methods import gradient_mapping
    >>> import numpy as np
    >>> def onto_disc(x):
    ...     return x / max(np.linalg.norm(x), 1)
    >>> result = minimize(lambda x: ((x - [3, 4]) ** 2).sum(), [0, 0], method=gradient_mapping,
    ...                   options={"projection": onto_disc})
    >>> result.success, result.x.round(5)
    (True, array([0.6, 0.8]))
    """
    L, period = None if L is None else checks.positive("L", L), read_restart(restart)
    prescribed = L is not None or bool(accelerated)
    kind = Objective if projection is None else OnConvexSet
    call = MinimizeCall(
        gradient_mapping,
        fun,
        x0,
        args,
        options,
        second_order=False,
        prescribed=prescribed,
        kind=kind,
    )
    objective = call.problem
    project: Projection = np.asarray if objective.box is None else objective.box.clip
    if projection is not None:
        if objective.box is not None or call.scale is not None or call.constraints:
            raise ValueError("projection cannot be combined with bounds, constraints or x_scale.")
        project = UserFunction(
            checks.function("projection", projection),
            (),
            lambda value: as_vector(value, objective.n, "The point that projection returns"),
        )
        assert isinstance(objective, OnConvexSet)
        objective.x0, objective.project = project(objective.x0), project
    memory = call.memory(1 if accelerated else 10)
    if accelerated and memory > 1:
        raise ValueError("memory does not apply with accelerated=True.")
    stepper = (
        FastGradient(objective, project, L, period)
        if accelerated
        else GradientMapping(objective, project, L, memory)
    )
    if isinstance(objective, OnConvexSet):
        objective.stepper = stepper
    return call.using(stepper)
