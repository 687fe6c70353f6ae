"""Text for people. Names come from files and the network, so nothing in one may act on a reader."""

import os

_IN_FLAGS = "_DEADBEAT_IN_FLAGS"
"""In the environment, so that the processes that a command starts speak as it does."""
_REPEATED = {"crashes": "crash", "pauses": "pause", "partitions": "partition", "peers": "peer"}
_HINTS = ("encoding", "delimiter", "decimal", "header", "sheet", "layout")


def speak_in_flags() -> None:
    """The reader is on the command line."""
    os.environ[_IN_FLAGS] = "1"


def flag_of(keyword: str) -> str:
    return "--" + _REPEATED.get(keyword, keyword).replace("_", "-")


def named(keyword: str, value: object = None) -> str:
    """An option as its reader would write it: --max-rounds 3, or in Python max_rounds=3.

    Messages are built with this and never rewritten, so a user's own text stays as it is.
    """
    if _IN_FLAGS in os.environ:
        return flag_of(keyword) + ("" if value is None or value is True else f" {value}")
    if keyword in _HINTS:
        return f"hints[{keyword!r}]" + ("" if value is None else f"={value!r}")
    return f"`{keyword}`" if value is None else f"{keyword}={value!r}"


def command(name: str, **options: object) -> str:
    """deadbeat plan --agents 9, or in Python deadbeat.plan(agents=9)."""
    words = [named(keyword, value) for keyword, value in options.items() if value is not None]
    if _IN_FLAGS in os.environ:
        return " ".join(["deadbeat", name, *words])
    return f"deadbeat.{name}({', '.join(words)})"


def visible(text: str) -> str:
    """Escape control characters, and those that would reverse the text around them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def one_line(text: str) -> str:
    """An error whose advice stands on lines of its own."""
    return visible("; ".join(line.strip() for line in text.splitlines()))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
