"""The picture of a fit. Matplotlib is imported only when it is drawn."""

from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.excursion import raise_if_fatal
from ..._typing import Array
from .bands import band
from .diagnostics import scatter
from .estimate import Estimate
from .orthogonal import Orthogonal
from .parameters import signature_of
from .series import is_complex

MOST_DRAWN = 10  # data sets, as there are as many colours
CURVE_POINTS = 400
MOST_BARS = 1000  # with more points, error bars would hide the data
LOG_RANGE = 30.0  # a positive x is drawn on a log scale if its median is this far below its top


def draw(estimate: Estimate, sets: list[int], level: float, axes: Any) -> Any:
    pyplot = checks.extra("matplotlib.pyplot", "FitResult.plot", "plot")
    shape = estimate.series[sets[0]].points.y.shape
    if (
        axes is None
        and len(sets) == 1
        and len(shape) == 2
        and min(shape) > 1
        and not estimate.series[sets[0]].complex
    ):
        return _draw_image(pyplot, estimate, sets[0])
    if axes is None:
        heights = {"height_ratios": [3, 1]}
        axes = pyplot.subplots(2, sharex=True, gridspec_kw=heights, layout="constrained")[1]
    panels = list(np.ravel(axes))
    if len(panels) not in (1, 2) or not all(isinstance(ax, pyplot.Axes) for ax in panels):
        raise TypeError(f"ax must be a Matplotlib Axes or a pair of them, not {axes!r:.60}.")
    top, bottom = panels[0], panels[1] if len(panels) == 2 else None
    labelled = len(estimate.series) > 1
    for k in sets[:MOST_DRAWN]:
        _draw_set(top, bottom, estimate, k, level, f"set {k}" * labelled)
    sample, problem = estimate.problem.samples[sets[0]], estimate.problem
    x = _abscissa(estimate, sets[0])
    if x is not None and x.min() > 0 and x.max() > LOG_RANGE * np.median(x):
        top.set_xscale("log")
    name = [*signature_of(problem.model, 0).positional, "x"][0]
    weighted = problem.poisson or not sample.sigma is sample.x_sigma is None
    if bottom is not None:
        bottom.axhline(0, color="gray", linewidth=0.8)
        bottom.set_ylabel("residual / error" if weighted else "residual")
    panels[-1].set_xlabel("point" if x is None else _label(sample.x, name), parse_math=False)
    top.set_ylabel(_label(sample.y, "y"), parse_math=False)
    top.legend(fontsize="small")
    return top.figure


def _draw_image(pyplot: Any, estimate: Estimate, k: int) -> Any:
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    misfits = estimate.misfits()[k]
    data = np.ma.array(estimate.series[k].points.y, mask=np.ma.getmaskarray(misfits))
    shared, reach = {"vmin": data.min(), "vmax": data.max()}, np.abs(misfits).max()
    signed = {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
    panels = ("data", data, shared), ("fit", data - misfits, shared), ("residual", misfits, signed)
    for ax, (title, image, colours) in zip(axes, panels, strict=True):
        figure.colorbar(ax.imshow(image, origin="lower", aspect="auto", **colours), ax=ax)
        ax.set_title(title)
    return figure


def _label(column: Any, default: str) -> str:
    name = getattr(column, "name", None)
    return default if name is None else str(name)


def _abscissa(estimate: Estimate, k: int) -> Array | None:
    """None unless there is one real predictor."""
    series = estimate.series[k]
    rows = series.data.predictors()
    return series.in_parts(rows[0])[0] if len(rows) == 1 and not is_complex(series.x) else None


def _curve(estimate: Estimate, k: int, x: Array | None, level: float) -> tuple[Array, Array]:
    """Points, and the curve with its band. They are the data's own if the model takes no others."""
    series = estimate.series[k]
    if x is not None:
        spaced = np.geomspace if x.min() > 0 and x.max() > LOG_RANGE * np.median(x) else np.linspace
        grid = np.union1d(spaced(x.min(), x.max(), CURVE_POINTS), x[: MOST_BARS * 10])
        try:
            lines = np.array(
                [estimate.curve(k, grid), *band(estimate, k, grid, level, False, None)]
            )
            shown = np.searchsorted(grid, x[: MOST_BARS * 10])
            fitted = series.joined(estimate.solution.fitted[k])[: shown.size]
            if np.allclose(lines[0, shown], fitted, 1e-3, 1e-3 * np.abs(fitted).max()):
                return grid, lines
        except Exception as error:  # the points were ours
            raise_if_fatal(error)
    lines = np.array(
        [estimate.curve(k, series.x), *band(estimate, k, series.x, level, False, None)]
    )
    lines, kept = lines.reshape(3, -1), series.points.kept
    lines = lines if kept is None else lines[:, kept]
    if x is None:
        return np.arange(lines.shape[1]), lines
    return np.sort(x), lines[:, np.argsort(x)]


def _draw_set(top: Any, bottom: Any, estimate: Estimate, k: int, level: float, name: str) -> None:
    series, x = estimate.series[k], _abscissa(estimate, k)
    (grid, lines), sample = _curve(estimate, k, x, level), estimate.problem.samples[k]
    parts = zip(
        *map(series.in_parts, (series.observed, series.deviations(), scatter(estimate, k))),
        (lines.real, lines.imag),
        ("real", "imaginary") if series.complex else ("",),
        strict=False,
    )
    for y, errors, residuals, (curve, low, high), part in parts:
        at, label = np.arange(y.size) if x is None else x, ", ".join(filter(None, (name, part)))
        few = y.size <= MOST_BARS
        dots = {"linestyle": "", "marker": "o" if few else ".", "markersize": 3 if few else 1}
        drawn = top.errorbar(
            at,
            y,
            yerr=errors if few and sample.sigma is not None else None,
            xerr=series.errors[0]
            if few and isinstance(series, Orthogonal) and x is not None
            else None,
            elinewidth=0.7,
            label=label or "data",
            **dots,
        )
        colour = drawn.lines[0].get_color()
        own = colour if label else "C1"
        top.plot(grid, curve, color=own, zorder=3, label=None if label else "fit")
        legend = None if label else f"{100 * level:g}% band"
        top.fill_between(grid, low, high, color=own, alpha=0.25, linewidth=0, label=legend)
        if bottom is not None:
            bottom.plot(at, residuals, color=colour, **dots)
