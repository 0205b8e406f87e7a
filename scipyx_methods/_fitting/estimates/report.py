"""The table of estimates, as text and as HTML."""

from html import escape
from math import floor, isfinite, log10
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .names import FIXED_PLACE, entry_names

if TYPE_CHECKING:
    from .result import Estimates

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


def _rows(result: "Estimates") -> list[tuple[str, str, str]]:
    rows, layout = [], result._layout
    for name, value in result.params.items():
        if (places := layout.places.get(name)) is None:
            rows.append((name, _short(value), "fixed"))
            continue
        shown = places.size if places.size <= result._MOST_ROWS else result._MOST_ROWS // 2
        columns = (np.ravel(each)[:shown].tolist() for each in (value, result.stderr[name], places))
        for entry, x, error, place in zip(entry_names(name, places.shape), *columns, strict=False):
            rows.append(
                (entry, _short(x), "fixed") if place == FIXED_PLACE else (entry, *rounded(x, error))
            )
        rows += [(f"({places.size - shown} more)", "", "")] * (shown < places.size)
    return rows


def as_text(result: "Estimates") -> str:
    rows = [HEADER, *_rows(result)]
    names, values, errors = (max(map(len, column)) for column in zip(*rows, strict=True))
    table = [f"  {a:<{names}}  {b:>{values}}  {c:>{errors}}".rstrip() for a, b, c in rows]
    notes = [f"Note: {note}" for note in result.notes]
    return "\n".join([result._title(), *table, result._summary(), *notes])


def as_html(result: "Estimates") -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in _rows(result))
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    # The classes keep a notebook from reading dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(result._title())}</b></p>'
        f"<table><thead>{row(HEADER, 'th')}</thead><tbody>{body}</tbody></table>"
        f"<p>{escape(result._summary())}</p>{f'<ul>{notes}</ul>' * bool(notes)}</div>"
    )
