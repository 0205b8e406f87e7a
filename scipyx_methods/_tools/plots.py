"""Pictures of what a run did. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult

from .._inputs import checks
from .._inputs.arrays import as_scalar
from .._inputs.constraint_forms import listed
from .._solvers.constraints.constraint_set import Constraints
from .._typing import Function

Runs: TypeAlias = OptimizeResult | Iterable[OptimizeResult] | Mapping[str, OptimizeResult]
PANELS = {"grad_norm": "gradient norm", "fun": "value", "step_norm": "step length"}
GRID = 150  # points along each side of a contour plot


def _labelled(runs: Runs, field: str, option: str) -> dict[str | None, Any]:
    """Each run by its label. All must have the `field`, which that option asks for."""
    labelled: dict[Any, Any]
    if isinstance(runs, OptimizeResult):
        labelled = {None: runs}
    elif not isinstance(runs, Iterable):
        raise TypeError(f"results must be a result, or several, not {runs!r:.60}.")
    else:
        labelled = (
            dict(runs)
            if isinstance(runs, Mapping)
            else {f"run {i}": r for i, r in enumerate(runs, 1)}
        )
    if not labelled:
        raise ValueError("results holds no run.")
    for label, run in labelled.items():
        if not isinstance(run, Mapping) or field not in run:
            raise ValueError(
                f"{label or 'The result'} has no {field}: results must come from a solve with the "
                f"option {option}=True."
            )
    return labelled


def _require_axes(ax: Any) -> None:
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be Matplotlib axes, not {ax!r:.60}.")


def _mark_stages(panel: Any, stages: list[dict[str, Any]], colour: Any) -> None:
    """Results that were stored by earlier releases have none."""
    done, places = 0, list[tuple[float, str]]()
    for stage in stages:
        if stage is not stages[0] and stage["nit"]:
            places.append((done + 0.5, stage["name"]))
        done += stage["nit"]
    if not places:
        return
    across = panel.get_xaxis_transform()  # x in iterations, and y as a share of the panel
    panel.vlines([x for x, _ in places], 0, 1, colour, "dotted", linewidth=1, transform=across)
    for name, x in {name: x for x, name in reversed(places)}.items():
        height = 0.02 + 0.24 * (len(panel.texts) % 4)  # staggered, as stages may be one step apart
        style = {"color": colour, "fontsize": "x-small", "ha": "right", "va": "bottom"}
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        panel.text(x, height, name, rotation=90, transform=across, bbox=backing, **style)


def plot_history(results: Runs, ax: Any = None) -> Any:
    """Plot the gradient norm, the value and the step length against the iteration.

    A dotted line marks where a new stage begins, and names it the first time.

    Parameters
    ----------
    results : OptimizeResult, or a sequence or a mapping of labels to them
        From runs with the option ``history=True``.
    ax : Axes or a sequence of up to three, optional
        Where to draw those panels, in that order. By default a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from scipyx_methods import minimize, plot_history
    >>> axes = plot_history(minimize(rosen, [-1.2, 1], options={"history": True}))
    >>> axes[0].figure.savefig("history.png")
    """
    runs = _labelled(results, "history", "history")
    histories = {label: run["history"] for label, run in runs.items()}
    if ax is None:
        pyplot = checks.extra("matplotlib.pyplot", "plot_history", "plot")
        ax = pyplot.subplots(1, 3, figsize=(11, 3.8), layout="constrained")[1]
    axes = np.ravel(ax)
    if not 1 <= axes.size <= len(PANELS):
        raise ValueError(f"ax must hold one to three axes, not {axes.size}.")
    for panel, (field, title) in zip(axes, PANELS.items(), strict=False):
        _require_axes(panel)
        series = {
            label: np.array([row[field] for row in rows]) for label, rows in histories.items()
        }
        for label, values in series.items():
            marker = "." if values.size <= 50 else None
            (line,) = panel.plot(np.arange(1, values.size + 1), values, marker=marker, label=label)
            _mark_stages(panel, runs[label].get("stages", []), line.get_color())
        everything = np.concatenate(list(series.values()))
        positive = everything[everything > 0]
        if positive.size and everything.min() >= 0 and positive.max() > 30 * positive.min():
            panel.set_yscale("log", nonpositive="mask")
        panel.set(xlabel="iteration", ylabel=title)
        panel.locator_params(axis="x", integer=True, nbins=6)
        panel.grid(alpha=0.3)
    if None not in histories:
        axes[0].legend(
            fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False
        )
    return ax


def plot_path(
    fun: Function, results: Runs, ax: Any = None, *, args: Any = (), constraints: Any = ()
) -> Any:
    """Plot the iterates of a problem in two variables over the contours of f.

    Parameters
    ----------
    fun, args, constraints
        As for `scipy.optimize.minimize`. The boundary of each constraint is drawn dashed.
    results : OptimizeResult, or a sequence or a mapping of labels to them
        From runs with the option ``return_all=True``.
    ax : Axes, optional
        Where to draw. Limits that were set on it are kept.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from scipyx_methods import minimize, plot_path
    >>> ax = plot_path(rosen, minimize(rosen, [-1.2, 1], options={"return_all": True}))
    >>> ax.figure.savefig("path.png")
    """
    checks.function("fun", fun)
    runs = _labelled(results, "allvecs", "return_all")
    paths = {label: np.array(run["allvecs"]) for label, run in runs.items()}
    if any(path.shape[1] != 2 for path in paths.values()):
        raise ValueError("plot_path needs results of a problem in two variables.")
    if ax is None:
        ax = checks.extra("matplotlib.pyplot", "plot_path", "plot").subplots(layout="constrained")[
            1
        ]
    _require_axes(ax)
    points = np.concatenate(list(paths.values()))
    span = np.ptp(points, axis=0)
    margin = 0.15 * np.where(span > 0, span, 1.0)
    limits = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin]).T
    left, right = limits[0] if ax.get_autoscalex_on() else ax.get_xlim()
    bottom, top = limits[1] if ax.get_autoscaley_on() else ax.get_ylim()
    across, up = np.linspace(left, right, GRID), np.linspace(bottom, top, GRID)
    args = args if isinstance(args, tuple) else (args,)

    def sample(function: Function) -> Any:
        with np.errstate(all="ignore"):
            return np.ma.masked_invalid([[function(np.array([a, b])) for a in across] for b in up])

    heights = sample(lambda x: as_scalar(fun(x, *args), "The value that fun returns"))
    if heights.count():  # levels that enclose steadily growing areas suit any shape of f
        levels = np.unique(np.quantile(heights.compressed(), np.linspace(0.2, 0.97, 10) ** 2))
        ax.contour(across, up, heights, levels, colors="0.7", linewidths=0.7, linestyles="solid")
    if given := listed(constraints):
        with np.errstate(all="ignore"):
            rows = Constraints(given, points[-1], None, None)
        numbers = 3 * GRID**2 * rows.limits.lower.size
        checks.fits_in_memory(numbers, "Drawing the constraints", "Pass fewer constraints.")
        values = sample(rows.values)
        for i, sides in enumerate(zip(rows.limits.lower, rows.limits.upper, strict=True)):
            row = values[..., i]
            if crossed := [side for side in np.unique(sides) if row.min() < side < row.max()]:
                ax.contour(across, up, row, crossed, colors="black", linestyles="dashed")
    for label, path in paths.items():
        (line,) = ax.plot(*path.T, marker=".", linewidth=1, label=label)
        ax.plot(*path[-1], marker="*", markersize=12, color=line.get_color())
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="x[0]", ylabel="x[1]")
    if None not in paths:
        ax.legend(fontsize="small")
    return ax
