"""What the tables of studies share, in a terminal and in a notebook."""

from typing import NamedTuple

from ..coordinator.view.markup import html_table, html_text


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


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.9g}"


def radius(rho: float | None) -> str:
    """Near 1 it is the gap that matters, so show that."""
    if rho is not None and 0 < 1 - rho < 1e-5:
        return f"1 − {round(1 - rho, 15):.3g}"
    return "–" if rho is None else f"{rho:.7g}"
