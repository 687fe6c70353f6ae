"""Numbers as people write them: 1.5, 1,5, 1 234,5, −2, (2), 1/3, 1.0D+03."""

import math
import re
import unicodedata
from collections.abc import Iterable

# A cell is text, or a number that its format stored as one, and that no decimal mark can change.
Cell = str | float


class UncomputedFormula(str):
    """A spreadsheet formula that was saved without its result."""


_SIGNS = str.maketrans("−–‒‐’⁄", "----'/")
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_SYNTAX = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
        rf"|[+-]?[1-9][0-9]{{0,2}}([{other} '])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}(?:[{mark}][0-9]*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_PLAIN = {
    ".": str.maketrans({",": None, " ": None, "'": None, "d": "e", "D": "e"}),
    ",": str.maketrans({".": None, " ": None, "'": None, "d": "e", "D": "e", ",": "."}),
}
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity|∞|\.nan|\.inf)|n/?a|n\.a\.|<na>|null|none|missing|[-–—?~.]+"
    r"|#(n/a|nv|[a-z/0]+[!?])",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"[$€£¥<>~≈(\[]{0,2} ?[+-]?[0-9][0-9.,]*(e[+-]?[0-9]+)?( ?[^\d\s]{0,4}|°.*)")


def parse(cell: Cell, mark: str) -> float | None:
    """The value of a cell under one decimal mark, or None if it is no number."""
    if not isinstance(cell, str):
        return cell
    text = cell
    if not text.isascii():
        if any(unicodedata.decomposition(c).startswith(("<super>", "<sub>")) for c in text):
            return None  # Normalising would make 102 of 10².
        if len(text.lstrip("+-−")) > 1 and any(c.isnumeric() and not c.isdigit() for c in text):
            return None  # Normalising would make 11/2 of 1½.
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    top, slash, bottom = text.partition("/")
    if not slash:
        return _decimal(text, mark)
    numerator, denominator = _decimal(top.strip(), mark), _decimal(bottom.strip(), mark)
    return None if numerator is None or not denominator else numerator / denominator


def _decimal(text: str, mark: str) -> float | None:
    # "1," is an item of a list with its separator, whereas "1." is how NumPy prints a float.
    if _SYNTAX[mark].fullmatch(text) and not text.endswith(","):
        return float(text.translate(_PLAIN[mark]))
    return None


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str) and cell[:1].isalpha():
        return False
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Whether a cell stands where a number should: NaN, n/a, #DIV/0! and the like."""
    return isinstance(cell, UncomputedFormula) or bool(
        isinstance(cell, str) and _MISSING.fullmatch(cell)
    )


def is_numeric(cell: Cell) -> bool:
    return is_number(cell) or is_missing(cell)


def is_quantity(cell: Cell) -> bool:
    """Whether a cell is a number with a unit, such as 1.5 m. That is bad data, and no name."""
    return isinstance(cell, str) and bool(_QUANTITY.fullmatch(cell))


def whole(cell: Cell) -> int | None:
    """The integer that a cell holds, however it is written."""
    value = parse(cell, ".")
    if value is None or not math.isfinite(value) or value != int(value):
        return None
    return int(value)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def decimal_evidence(cells: Iterable[Cell]) -> dict[str, Cell]:
    """The first cell that only a point explains ("."), only a comma (","), or either ("?")."""
    found: dict[str, Cell] = {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell or not cell.isascii()):
            point, comma = parse(cell, "."), parse(cell, ",")
            if point != comma:
                found.setdefault("," if point is None else "." if comma is None else "?", cell)
    return found
