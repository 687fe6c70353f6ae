"""What the tables of studies share, in a terminal, in a notebook and in a file."""

import csv
import io
from collections.abc import Container, Iterable, Mapping
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..coordinator.view.export.files import inert
from ..coordinator.view.markup import html_table, html_text
from ..outputs import writing
from ..wording import visible


class TextTable(NamedTuple):
    """A table of text, with a line above it and any notes below."""

    heading: str
    titles: tuple[str, ...]
    rows: list[tuple[str, ...]]
    notes: tuple[str, ...] = ()

    def html(self, *, align: str = "right") -> str:
        notes = "".join(f"<p>{html_text(note)}</p>" for note in self.notes)
        table = html_table(self.titles, self.rows, align)
        return f"<div><p><b>{html_text(self.heading)}</b></p>{table}{notes}</div>"

    def text(self) -> str:
        first, *rest = (max(map(len, c)) for c in zip(self.titles, *self.rows, strict=True))
        lines = [
            "   ".join([label.ljust(first), *map(str.rjust, cells, rest)])
            for label, *cells in (self.titles, *self.rows)
        ]
        return "\n".join(map(visible, [self.heading, *lines, *self.notes]))


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.9g}"


def radius(rho: float | None) -> str:
    """Near 1 it is the gap that matters, so show that."""
    if rho is not None and 0 < 1 - rho < 1e-5:
        return f"1 − {round(1 - rho, 15):.3g}"
    return "–" if rho is None else f"{rho:.7g}"


def value_text(value: object) -> str:
    """Short enough for a legend, also for a function or an array."""
    if isinstance(value, float):
        # A number that was typed keeps its digits. One that was computed has 17 of them.
        return f"{value:.10g}" if float(f"{value:.10g}") == value else f"{value:.6g}"
    text = " ".join(str(getattr(value, "__name__", value)).split())
    return text if len(text) <= 30 else f"{text[:29]}…"


def cell(value: Any) -> float | str | None:
    """Any value as JSON and CSV can hold it. None stands for a number that is not finite."""
    if isinstance(value, (np.bool_, np.integer, np.floating)):
        value = cast("Any", value).item()
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if isinstance(value, int | str | None) else value_text(value)


def free_title(name: str, taken: Container[str], prefix: str) -> str:
    """The title of a user's column, which must not hide one of ours."""
    while name in taken:
        name = f"{prefix}_{name}"
    return name


def save_csv(columns: Mapping[str, Iterable[Any]], path: Path, force: bool) -> None:
    text, as_text = io.StringIO(), cache(inert)
    writer = csv.writer(text)
    writer.writerow(map(as_text, columns))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(as_text(v) if isinstance(v, str) else v for v in map(cell, row))
    content = text.getvalue()
    with writing(path, force) as file:
        # Excel reads UTF-8 only after a byte order mark, and ASCII is better off without one.
        file.write(content.encode("utf-8" if content.isascii() else "utf-8-sig"))
