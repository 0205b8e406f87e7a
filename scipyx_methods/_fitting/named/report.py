"""The table of a `FitResult`, as text and as HTML."""

from html import escape
from math import floor, isfinite, log10
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .result import FitResult

MOST_SETS = 8  # whose values are listed for one parameter
PLAIN_DECADES = range(-4, 7)  # numbers of other sizes get an exponent
HEADER = "parameter", "value", "error"


def rounded(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place."""
    if not (isfinite(value) and isfinite(error) and error > 0):
        return f"{value:.6g}", f"{error:g}"
    if error < 1e-11 * abs(value):  # it is only rounding, and the digits would mean nothing
        return f"{value:.12g}", f"{error:.1e}"
    last, decade = int(f"{error:.1e}".split("e")[1]) - 1, floor(log10(max(abs(value), error)))
    power = 0 if decade in PLAIN_DECADES else decade
    places, suffix = max(power - last, 0), f"e{power:+03d}" * bool(power)
    texts = (f"{round(x, -last) / 10.0**power + 0.0:.{places}f}{suffix}" for x in (value, error))
    return next(texts), next(texts)


def _short(value: Any) -> str:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    text = f"{float(value):.12g}" if is_number else " ".join(repr(value).split())
    return text if len(text) <= 30 else f"{text[:27]}..."


def _rows(result: "FitResult") -> list[tuple[str, str, str]]:
    rows = []
    for name, value in result.params.items():
        error = result.stderr[name]
        if name in result._problem.parameters.fixed:
            rows.append((name, _short(value), "fixed"))
        elif np.ndim(value) == 0:
            rows.append((name, *rounded(value, error)))
        else:
            shown = len(value) if len(value) <= MOST_SETS else MOST_SETS // 2
            rows += [(f"{name}[{k}]", *rounded(value.item(k), error.item(k))) for k in range(shown)]
            rows += [(f"({len(value) - shown} more)", "", "")] * (shown < len(value))
    return rows


def _title(result: "FitResult") -> str:
    problem = result._problem
    name = getattr(getattr(problem.model, "func", problem.model), "__name__", "<lambda>")
    points = sum(series.joined(series.observed).size for series in result._estimate.series)
    sets = f" in {len(problem.samples)} data sets" * (len(problem.samples) > 1)
    kind = "Poisson fit" if problem.poisson else "Fit"
    return f"{kind} of {'the model' if name == '<lambda>' else name} to {points} points{sets}"


def _summary(result: "FitResult") -> str:
    measure = "deviance" if result._problem.poisson else "chisq"
    return f"{measure} {result.chisq:.5g}, dof {result.dof}, R² {result.r_squared:.4f}"


def as_text(result: "FitResult") -> str:
    rows = [HEADER, *_rows(result)]
    names, values, errors = (max(map(len, column)) for column in zip(*rows, strict=True))
    table = [f"  {a:<{names}}  {b:>{values}}  {c:>{errors}}".rstrip() for a, b, c in rows]
    notes = [f"Note: {note}" for note in result.notes]
    return "\n".join([_title(result), *table, _summary(result), *notes])


def as_html(result: "FitResult") -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in _rows(result))
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    # The classes keep a notebook from reading dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(_title(result))}</b></p>'
        f"<table><thead>{row(HEADER, 'th')}</thead><tbody>{body}</tbody></table>"
        f"<p>{escape(_summary(result))}</p>{f'<ul>{notes}</ul>' * bool(notes)}</div>"
    )
