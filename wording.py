"""Text for people. Names come from files and the network, so their control codes are escaped."""

import os
import re
from collections.abc import Iterable

_IN_FLAGS = "_DEADBEAT_IN_FLAGS"
"""An environment variable, so that a command's child processes name options as flags too.

It lists the variables that set options of this command.
"""
_REPEATED = {
    "crashes": "crash",
    "joins": "join",
    "pauses": "pause",
    "partitions": "partition",
    "peers": "peer",
    "params": "param",
}
_DIGITS = re.compile(r"([0-9]+)")
_HINTS = (
    "columns",
    "variable",
    "layout",
    "header",
    "orient",
    "sheet",
    "delimiter",
    "decimal",
    "encoding",
)


def speak_in_flags(variables: Iterable[str] = ()) -> None:
    """From now on, messages name options as command-line flags and not as Python keywords.

    An option that was set by one of these environment `variables` goes by that name.
    """
    os.environ[_IN_FLAGS] = " ".join(["flags", *variables])


def variable_of(flag: str) -> str:
    return "DEADBEAT_" + flag.removeprefix("--").upper().replace("-", "_")


def flag_of(keyword: str) -> str:
    return "--" + _REPEATED.get(keyword, keyword).replace("_", "-")


def option_name(keyword: str, value: object = None) -> str:
    """An option as its reader would write it: --max-rounds 3, or in Python max_rounds=3.

    Messages are built with this and never rewritten, so a user's own text stays as it is.
    """
    if _IN_FLAGS in os.environ:
        variable = variable_of(flag_of(keyword))
        if variable not in os.environ[_IN_FLAGS].split():
            return _as_flag(keyword, value)
        return variable if value is None else f"{variable}={value}"
    if keyword in _HINTS:
        return f"hints[{keyword!r}]" + ("" if value is None else f"={value!r}")
    return f"`{keyword}`" if value is None else f"{keyword}={value!r}"


def _as_flag(keyword: str, value: object) -> str:
    if value is False:
        return flag_of(f"no_{keyword}")
    return flag_of(keyword) + ("" if value is None or value is True else f" {value}")


def command(name: str, **options: object) -> str:
    """deadbeat plan --agents 9, or in Python deadbeat.plan(agents=9)."""
    given = [(keyword, value) for keyword, value in options.items() if value is not None]
    if _IN_FLAGS in os.environ:
        return " ".join(["deadbeat", name, *(_as_flag(*each) for each in given)])
    return f"deadbeat.{name}({', '.join(option_name(*each) for each in given)})"


def visible(text: str) -> str:
    """Escape control characters, and those that would reverse the text around them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def one_line(text: str) -> str:
    """Join the lines of an error message with semicolons."""
    return visible("; ".join(line.strip() for line in text.splitlines()))


def natural(name: str) -> tuple[str | int, ...]:
    """A key that sorts "a2" before "a10". Runs of digits compare as numbers, of any length."""
    parts = _DIGITS.split(name)
    key: tuple[str | int, ...] = (parts[0],)
    for place in range(1, len(parts), 2):
        digits = parts[place].lstrip("0")
        key += len(digits), digits, parts[place + 1]
    return key


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def sentence(text: str) -> str:
    """Messages start in lower case and have no full stop, so that they can follow a prefix."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."
