"""Finding what parts the cells of a text table, from a sample of its lines."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ...wording import option_name
from ..tables.numbers import is_number
from .lines import is_comment, split_line, without_comment

_DELIMITERS = "\t;|,"
_SAMPLE_LINES, _SAMPLE_SIZE = 200, 20_000


def find_delimiter(text: str, decimal: str | None) -> str:
    """The delimiter that most lines hold and that leaves the most digits inside numbers."""
    sample = _sample(text)
    data = [line for line in sample if re.search(r"\d", line)]
    if 2 * len(data) < len(sample):
        data = sample  # In a list of edges between names, the only digits may be those of a title.
    candidates = _common_marks(data, decimal)
    if not candidates:
        return " "
    best = max(candidates, key=lambda mark: _digits(data, mark))
    if best == "\t" and any(map(_holds_several_numbers, _cells(data, best))):
        return " "
    if _is_part_of_names(data, best) or (best == "," and _commas_are_decimal(data, sample)):
        return " "
    return best


def _sample(text: str) -> list[str]:
    """The starts of the first lines that are no comments."""
    sample: list[str] = []
    size = 0
    for found in re.finditer(r"[^\n]+", text):
        line = found[0][:4000]
        if (bare := line.strip()) and not is_comment(bare):
            sample.append(without_comment(line[:2000]))
            size += len(sample[-1])
            if len(sample) == _SAMPLE_LINES or size > _SAMPLE_SIZE:
                break
    return sample


def _common_marks(lines: Sequence[str], decimal: str | None) -> list[str]:
    """The delimiters that at least half of the lines hold outside quotes."""
    unquoted = [re.sub('"[^"]*"', "", line) for line in lines]
    has_quotes = any('"' in line for line in lines)  # They let the decimal mark part cells too.
    allowed = [mark for mark in _DELIMITERS if mark != decimal or has_quotes]
    needed = max(len(lines), 1) / 2
    return [mark for mark in allowed if sum(mark in line for line in unquoted) >= needed]


def _cells(lines: Sequence[str], delimiter: str) -> list[str]:
    return [str(cell) for line in lines for cell in split_line(line, delimiter)]


def _digits(lines: Sequence[str], delimiter: str) -> int:
    """How many digits this delimiter leaves inside numbers."""
    return sum(map(str.isdigit, "".join(filter(is_number, _cells(lines, delimiter)))))


def _holds_several_numbers(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))


def _is_part_of_names(lines: Sequence[str], mark: str) -> bool:
    """Whether the mark makes ragged rows of text, where blanks make a table with numbers."""

    def is_ragged(delimiter: str) -> bool:
        return len({len(split_line(line, delimiter)) for line in lines}) > 1

    if not is_ragged(mark) or is_ragged(" "):
        return False
    return _digits(lines, " ") > 0 and _digits(lines, mark) == 0


def _commas_are_decimal(data: Sequence[str], sample: Sequence[str]) -> bool:
    """As in "1,5 2,5". `data` is the part of the sample that holds digits."""
    spaced = [line for line in data if len(split_line(line, " ")) > 1]
    if not spaced or not all(is_number(cell) for cell in _cells(data, " ") if "," in cell):
        return False
    joins_numbers = any(re.fullmatch(r"\d+\s+[+-]?\d+", cell) for cell in _cells(data, ","))
    if joins_numbers or not _digits(data, ","):
        return True
    if "," not in sample[0] and len(spaced) == len(data):
        return True
    if 2 * len(spaced) > len(data) and len(data) == len(sample):
        raise InputError(
            f"the commas in {spaced[0][:40]!r} may part cells or mark decimals; "
            f"give {option_name('delimiter', 'comma')} or {option_name('delimiter', 'space')}"
        )
    return False
