"""One sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from itertools import islice
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import get_column_letter

from ...errors import InputError
from ...wording import option_name
from ..tables.grid import Grid, listed
from ..tables.numbers import Cell, UncomputedFormula, is_numeric
from ..tables.rows import Row, Rows
from ..tables.words import fold
from . import size_limits as limits
from .hints import Hints

_LAST_ROW = 1_048_576


def read_sheet(data: bytes, hints: Hints) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles, which are not read.
            return _read(data, hints)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"the workbook is damaged ({error}); save it again") from None


def _read(data: bytes, hints: Hints) -> Grid:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_bytes(unpacked, limits.XML_BYTES, "an unpacked workbook")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is an archive but no xlsx workbook; save it as xlsx, CSV or NPY")
        # A library that cannot calculate stores 0 for each formula, and sets this flag.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
        for results in (True, False)
    )
    sheets, wanted = formulas.worksheets, hints.sheet or hints.variable
    title = _named_sheet(sheets, wanted) if wanted else _only_sheet(sheets)
    rows: list[Row] = []
    lines: list[int] = []
    cells = 0
    saved = None
    for line, row in enumerate(_rows(formulas[title]), 1):
        cells += len(row)
        limits.check_count(line, _LAST_ROW, "rows")
        limits.check_count(cells, limits.SHEET_CELLS, "cells")
        if saved is None and any(map(_formula, row)):
            saved = islice(_rows(values[title]), line - 1, None)
        results = row if saved is None else next(saved)
        texts = tuple(_cell(*pair, bool(stale)) for pair in zip(row, results, strict=True))
        if any(text != "" for text in texts):
            rows.append(texts)
            lines.append(line)
    if not rows:
        raise InputError(f"the sheet {title!r} is empty")
    notes = [f"Read the sheet {title!r}."] if len(sheets) > 1 else []
    return replace(_trimmed(rows, lines), notes=notes, decimal=hints.decimal_mark())


def _trimmed(rows: list[Row], lines: list[int]) -> Grid:
    """Without the empty columns on each side, as a table may start anywhere on its sheet."""
    filled = {column for row in rows for column, cell in enumerate(row) if cell != ""}
    left, right = min(filled), max(filled) + 1
    limits.check_count(len(rows) * (right - left), limits.SHEET_CELLS, "cells")
    return Grid(
        Rows.of(row[left:right] + ("",) * (right - max(len(row), left)) for row in rows),
        lines,
        unit="row",
        locate=lambda line, column: f"cell {get_column_letter(left + column + 1)}{line}",
    )


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # The declared size is often wrong, and would cut rows off.
    return sheet.iter_rows(values_only=True)


def _named_sheet(sheets: list[Any], wanted: str) -> str:
    titles: list[str] = [sheet.title for sheet in sheets]
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {fold(title): title for title in titles}
    if fold(wanted) not in known:
        raise InputError(
            f"{wanted!r} is none of its sheets ({listed(titles)}); "
            f"choose one with {option_name('sheet')}"
        )
    return known[fold(wanted)]


def _only_sheet(sheets: list[Any]) -> str:
    """The one visible sheet that holds numbers, or else that holds anything."""
    tops = {
        sheet.title: [v for row in islice(_rows(sheet), 200) for v in row if v is not None]
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    numeric = [t for t, top in tops.items() if any(is_numeric(_cell(v, None, False)) for v in top)]
    found = numeric or [title for title, top in tops.items() if top] or [sheets[0].title]
    if len(found) > 1:
        raise InputError(
            f"several sheets hold data ({listed(found)}); choose one with {option_name('sheet')}"
        )
    return found[0]


def _formula(value: Any) -> str | None:
    if type(value).__name__.endswith("Formula"):
        return str(getattr(value, "text", None) or "=")
    return value if isinstance(value, str) and value.startswith("=") else None


def _cell(written: Any, result: Any, stale: bool) -> Cell:
    value = written
    if formula := _formula(written):
        if result is None or (stale and result == 0):
            return UncomputedFormula(formula)
        value = result
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
