"""Printing. Results go to standard output, all else to standard error, and text stays text."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from ..wording import visible


def plain(text: str) -> str:
    """Show control characters as escapes, so that a name cannot drive the terminal."""
    return "\n".join(map(visible, text.split("\n")))


def _write(text: str, *, result: bool) -> None:
    stream = sys.stdout if result else sys.stderr
    # One write, so that the lines of agents that share a terminal do not interleave.
    stream.write(text + "\n")
    stream.flush()


def say(text: str) -> None:
    """Progress, notes and errors."""
    _write(plain(text), result=False)


def show(text: str = "") -> None:
    """A result, for people."""
    _write(plain(text), result=True)


def show_json(value: Any) -> None:
    """A result, for programs: one line of strict JSON."""
    _write(json.dumps(value, allow_nan=False), result=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(Text(title), justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def vector(values: Sequence[float], scale: float = 0.0, most: int = 6) -> str:
    """A position to ten digits of `scale`, so that rounding noise does not show."""
    scale = max([scale, *(abs(value) for value in values)])
    decimals = 9 - math.floor(math.log10(scale)) if 0 < scale < 1e300 else None
    shown = [
        f"{(value if decimals is None else round(value, decimals)) + 0.0:.10g}"
        for value in values[:most]
    ]
    if len(values) > most:
        shown.append(f"… {len(values) - most} more")
    return shown[0] if len(values) == 1 else f"({', '.join(shown)})"
