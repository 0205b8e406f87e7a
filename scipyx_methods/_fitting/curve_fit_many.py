"""`curve_fit_many`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._driver.fit_options import read_loss
from .._driver.runner import attach_partial_result
from .._inputs import checks
from .._inputs.errors import Stopped
from .._inputs.excursion import unwrapping
from .._inputs.memory import JACOBIAN_COPIES
from .._inputs.workers import Workers, read_workers
from .._results import Status
from .._routine.fit.table import COST
from .._typing import Array, Function
from .batch.block import NOT_REACHED, Block, Outcomes, Settings
from .batch.block_model import plain_values
from .batch.block_starts import BlockStarts, find_seeds
from .batch.stack import Curves, Stack, row_of
from .curve.covariance import require_room

# A block has at most these many curves and values. Above the least size there are enough blocks to
# share out. None of this depends on `workers`, so neither do the results.
MOST_CURVES, MOST_VALUES, FEWEST_CURVES, FEWEST_BLOCKS = 4096, 2**18, 256, 8


@dataclass(slots=True)
class _FitBlock:
    """A class, so that it can be sent to a process."""

    settings: Settings
    seeds: Array | None

    def __call__(self, curves: Curves, outcomes: Outcomes | None = None) -> Outcomes:
        """`outcomes` are filled in as they come, so an interrupt leaves those so far."""
        outcomes = outcomes or Outcomes.blank(len(curves.y), curves.starts.shape[1])
        copies, originals = curves.constant_copies()
        curves.usable[copies] = False
        try:
            return self._fit_usable(curves, outcomes)
        except StopIteration as stop:
            raise Stopped(stop) from None
        finally:
            for array in outcomes.arrays().values():
                array[copies] = array[originals]

    def _fit_usable(self, curves: Curves, outcomes: Outcomes) -> Outcomes:
        with np.errstate(all="ignore"):
            block, starts = Block(self.settings, curves, outcomes), curves.starts
            try:
                if self.seeds is not None and self.settings.unknown is not None:
                    finder = BlockStarts(block, self.settings.unknown)
                    starts = finder.starts(self.seeds, np.flatnonzero(curves.usable))
                    block.descend(starts, curves.usable, block.table, block.fitted)
                    finder.improve()
                    finder.make_positive()
                    starts = np.where(block.table[:, [COST]] < inf, block.points, starts)
                if self.settings.poisson:
                    block.descend_counts(starts)
                elif self.settings.is_plain and self.settings.unknown is None:
                    block.descend(starts, curves.usable, block.table, None)
                if self.settings.is_plain:
                    block.settle_blanks()
            finally:
                block.collect()
            for i in np.flatnonzero(outcomes.status == NOT_REACHED).tolist():
                block.finish(i, row_of(starts, i))
        return outcomes


def curve_fit_many(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: Any = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = (-inf, inf),
    fixed: Mapping[str, Any] | None = None,
    likelihood: Literal["normal", "poisson"] = "normal",
    jac: Function | None = None,
    nan_policy: Literal["raise", "omit"] | None = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    maxfev: int | None = None,
    workers: Any = None,
    progress: bool = False,
) -> OptimizeResult:
    """Fit ``f(xdata, *params)`` to every curve along the last axis of `ydata`.

    From a given start, each curve gets the fit that `curve_fit` would give it, to about a
    thousandth of its standard errors. A curve that fails has its own status, and does not affect
    the others.

    Parameters
    ----------
    f : callable
        An ordinary NumPy model. It is called on k curves at once, with parameters of shape (k, 1).
        If that does not match plain calls, it is called curve by curve, with a warning.
    xdata : array_like or object
        Shared by all curves, unless it has two or more axes and broadcasts to `ydata`. A tuple
        always holds several shared predictors.
    ydata : array_like, shape (..., m)
        It is read in blocks, so it may be mapped from a file. Masked points are left out.
    p0 : array_like of shape (n,) or (..., n), or dict, optional
        A dict has a number or a map of shape (...) for each name. Without it, or for entries that
        are None, starts are searched for on a few curves, and the others start from the fits of
        curves that look like them.
    sigma : array_like, optional
        The deviations of independent errors. It broadcasts to `ydata`.
    absolute_sigma : bool
        As for `curve_fit`.
    bounds : (lower, upper), Bounds or dict
        Each side broadcasts to (..., n). Or ``{name: (lower, upper)}``, with None for an open side.
    fixed : dict, optional
        A number or a map for each name. It keeps its column of ``popt``, and has no variance.
    likelihood : {"normal", "poisson"}, optional
        With "poisson", `ydata` holds counts and f gives their mean. ``cost`` is half the deviance.
    jac : callable, optional
        As for `curve_fit`. It serves only the curves that have to be fitted on their own.
    nan_policy : {None, "omit", "raise"}
        For NaN in the data: give that curve status 3, leave the point out, or raise ValueError.
    loss, f_scale
        As for `least_squares`. With a robust loss every curve is fitted on its own, which is slow.
    maxfev : int, optional
        The most evaluations of the model for one fit of one curve.
    workers : int, map-like callable or concurrent.futures.Executor, optional
        Spreads the blocks over this many processes (-1 for all cores), or over those workers.
    progress : bool
        Show a bar. It needs tqdm.

    Returns
    -------
    OptimizeResult
        With ``popt`` (..., n), ``pcov`` (..., n, n), and of shape (...): ``success``, ``status``
        (values of `Status`), ``cost`` (half the weighted sum of squares) and ``nit``. After a
        failure ``pcov`` is NaN, and ``popt`` is the best point seen or NaN. A parameter that the
        data do not determine has inf in ``pcov``, with no warning.

    Notes
    -----
    An ArithmeticError or a ValueError in f loses only its curve, and so does any other error at a
    start that was searched for. Otherwise an error or an interrupt propagates with the fits so far
    as its ``partial_result``. The other curves have status 99 there.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import curve_fit_many
    >>> def decay(t, size, lifetime):
    ...     return size * np.exp(-t / lifetime)
    >>> t = np.arange(20.0)
    >>> fits = curve_fit_many(decay, t, [decay(t, 5, 2), decay(t, 8, 6)], p0=[1, 1])
    >>> fits.popt.round(3)
    array([[5., 2.],
           [8., 6.]])
    """
    stack = Stack(checks.function("f", f), xdata, ydata, p0, sigma, bounds, nan_policy, fixed)
    stack.counts = poisson = (
        checks.choice("likelihood", likelihood, ("normal", "poisson")) != "normal"
    )
    if poisson and sigma is not None:
        raise ValueError("Counts set their own errors: leave sigma out.")
    options: dict[str, Any] = {"loss": loss, "f_scale": f_scale}
    options = options if read_loss(options) else {}
    if maxfev is not None:
        options.update(maxfun=checks.count("maxfev", maxfev, least=1), max_nfev=inf)
    jac = jac if jac is None else checks.function("jac", jac)
    settings, pool = (
        Settings(stack.f, jac, options, poisson or bool(absolute_sigma), stack.unknown, poisson),
        read_workers(workers),
    )
    size = min(max(stack.count // FEWEST_BLOCKS + 1, FEWEST_CURVES), MOST_CURVES)
    size = max(min(size, MOST_VALUES // stack.m), 1)
    parts = [slice(first, min(first + size, stack.count)) for first in range(0, stack.count, size)]
    checks.fits_in_memory(
        stack.count * (stack.n**2 + stack.n + 4), "The results", "Fit ydata in parts."
    )
    require_room(stack.m, stack.n)
    jacobian = JACOBIAN_COPIES * stack.m * stack.n
    checks.fits_in_memory(
        jacobian, "The Jacobian of one curve", "Use least_squares, with jac_sparsity."
    )
    everything = Outcomes.blank(stack.count, stack.n)
    try:
        unwrapping(_fit_blocks, settings, stack, parts, everything, pool, progress)
    except BaseException as error:
        attach_partial_result(error, lambda _: _result(everything, stack.shape))
        raise
    return _result(everything, stack.shape)


def _fit_blocks(
    settings: Settings,
    stack: Stack,
    parts: list[slice],
    everything: Outcomes,
    pool: Workers | None,
    progress: bool,
) -> None:
    views, warned, bar = [everything[part] for part in parts], False, None
    with ExitStack() as cleanup:
        if progress:
            tqdm = checks.extra("tqdm.auto", "progress=True", "progress").tqdm
            bar = cleanup.enter_context(tqdm(total=stack.count, unit=" curves"))
        fit, blocks = _FitBlock(settings, _prepare(settings, stack)), map(stack.take, parts)
        done: Any = map(fit, blocks, views)
        if pool is not None:
            cleanup.callback(pool.close)
            done = cleanup.enter_context(closing(pool.stream(fit, blocks)))
        for outcomes, view in zip(done, views, strict=True):
            if outcomes is not view:
                for name, array in view.arrays().items():
                    array[:] = getattr(outcomes, name)
            if outcomes.obstacle and not warned:
                warned = True
                warnings.warn(_slow(outcomes.obstacle), OptimizeWarning, stacklevel=4)
            if bar is not None:
                bar.update(len(view.cost))


def _prepare(settings: Settings, stack: Stack) -> Array | None:
    """The seeds, if starts are to be found. An error that every curve would meet is raised here."""
    if not stack.count:
        return None
    with np.errstate(all="ignore"):
        seeds = None if stack.unknown is None else find_seeds(settings, stack)
        if seeds is None or not len(seeds):
            curves = stack.take(slice(0, 1))
            if not curves.own_x and stack.starts.ndim == 1:
                plain_values(settings.f, curves.x, curves.starts[0], stack.m)
    return seeds


def _slow(obstacle: str) -> str:
    return (
        "curve_fit_many is calling f curve by curve, which is slow, because f does not broadcast: "
        f"given parameters of shape (k, 1), {obstacle}. Use NumPy operations, such as np.exp and "
        "np.where in place of math.exp and if, and give reductions axis=-1, keepdims=True."
    )


def _result(outcomes: Outcomes, shape: tuple[int, ...]) -> OptimizeResult:
    arrays = {
        name: each.reshape(shape + each.shape[1:]) for name, each in outcomes.arrays().items()
    }
    success = arrays["status"] == Status.CONVERGED
    message = f"{np.count_nonzero(success)} of {outcomes.status.size} fits converged."
    return OptimizeResult(success=success, message=message, **arrays)
