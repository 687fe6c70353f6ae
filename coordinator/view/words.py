"""Text for people. Names come from the network, so nothing in one may act on its reader."""

from collections.abc import Sequence

from ..record import Attempt, Record

_MOST_LISTED = 6


def visible(text: str) -> str:
    """Escape control characters, and those that would reverse the text around them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def one_line(text: str) -> str:
    """An error whose advice stands on lines of its own."""
    return visible("; ".join(line.strip() for line in text.splitlines()))


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str], count: int) -> str:
    """The first few of `count` things."""
    shown = items[:_MOST_LISTED]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")


def coordinate_names(record: Record, attempt: Attempt, most: int | None = None) -> list[str]:
    """The input file's column names, or else x0, x1 and so on."""
    form, width = attempt.call.form, attempt.call.width
    is_weighted = form is not None and form.request == "weighted"
    given, count = record.header.columns or (), width - is_weighted
    names = [
        visible(given[c]) if len(given) == count else f"x{c}"
        for c in range(min(count, most or count))
    ]
    # Agents average weight × value and the weight, and divide at the end.
    return [*(f"weighted_{name}" for name in names), "weight"][:most] if is_weighted else names
