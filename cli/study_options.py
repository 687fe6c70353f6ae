"""What `compare` and `sweep` share: the options for programs, and keeping what has finished."""

import contextlib
import json
import shlex
from collections.abc import Generator, Iterable, Mapping
from typing import Annotated, Any

from ..engines.scenario import Scenario
from ..errors import DeadbeatError, InputError
from ..inputs.strategy.choice import OWNERS
from ..outputs import default_name
from ..wording import flag_of
from .options import Group, option
from .program_options import Vectorized
from .progress import Progress
from .strategy_options import parse_params

_PANEL = "Programs"
_TEXT = ("strategy", "label", "program", *OWNERS)
"""The settings of an entry that stay text, even if they look like a number."""
_REPEATED = {flag_of(name)[2:]: name for name in ("params", "vary", *Scenario.model_fields)}


def _option(flag: str, help: str, metavar: str) -> Any:
    return option(flag, help, panel=_PANEL, metavar=metavar)


STUDY: Group = {
    "program": Annotated[
        list[str] | None,
        _option(
            "--program",
            "A program to run on each strategy: your own, or deadbeat.programs:dgd, :extra or "
            ":gradient_tracking. Can be repeated.",
            "file.py:main",
        ),
    ],
    "vectorized": Vectorized,
    "problem": Annotated[
        str | None,
        _option(
            "--problem",
            "A function that is called with a generator for each trial. It returns a dict of "
            "params, which may hold `positions`.",
            "file.py:problem",
        ),
    ],
    "vary": Annotated[
        list[str] | None,
        _option(
            "--vary",
            "Run a program or a rule with each value of a param, as in rate=0.1,0.2. Can be "
            "repeated.",
            "NAME=LIST",
        ),
    ],
    "metric": Annotated[
        str | None,
        _option(
            "--metric",
            "What to measure: a logged name, averaged over the agents; or file.py:function, of one "
            "entry of the log and the params.",
            "NAME",
        ),
    ],
    "workers": Annotated[
        int | None, option("--workers", "Local processes. Default: one for each core.")
    ],
    "cluster": Annotated[
        str | None,
        option("--cluster", "Run on the workers of this Dask scheduler.", metavar="ADDRESS"),
    ],
}


def study_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `compare` and `sweep`, from the options STUDY."""
    found = {name: given[name] for name in STUDY}
    return found | {"program": given["program"] or None, "vary": parse_lists(given["vary"] or ())}


def _value(text: str) -> Any:
    return (parse_params([f"value={text}"]) or {})["value"]


def parse_lists(given: Iterable[str], flag: str = "--vary") -> dict[str, list[Any]]:
    lists: dict[str, list[Any]] = {}
    for text in given:
        name, _, values = text.partition("=")
        if not name or not all(words := [word.strip() for word in values.split(",")]):
            raise InputError(
                f"{flag} takes NAME=LIST, with commas between the values, not {text!r}"
            )
        if name in lists:
            raise InputError(f"{flag} {name} is given twice")
        try:  # a value may have commas of its own, as [1,2] has
            lists[name] = json.loads(f"[{values}]")
        except (ValueError, RecursionError):
            lists[name] = [*map(_value, words)]
    return lists


def parse_entry(text: str) -> dict[str, Any]:
    """From "STRATEGY NAME=VALUE …", where each name is that of an option without its dashes."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""  # for Windows' paths
    try:
        words = list(lexer)
    except ValueError:
        raise InputError(f"--entry {text!r} has a quote that is not closed") from None
    if words and "=" not in words[0]:
        words[0] = f"strategy={words[0]}"
    values: dict[str, list[str]] = {}
    for word in words or [text]:
        name, _, value = word.partition("=")
        if not (name and value):
            raise InputError(
                f"--entry takes a strategy and some NAME=VALUE, as in \"ring label='My ring'\", "
                f"not {word!r}"
            )
        values.setdefault(_REPEATED.get(name, name.replace("-", "_")), []).append(value)
    entry: dict[str, Any] = {}
    for name, given in values.items():
        if name in ("params", "vary"):
            entry[name] = parse_params(given) if name == "params" else parse_lists(given)
        elif len(given) == 1:
            entry[name] = given[0] if name in _TEXT else _value(given[0])
        elif name in Scenario.model_fields:
            entry[name] = given
        else:
            raise InputError(f"--entry {text!r} gives {name} twice")
    return entry


@contextlib.contextmanager
def keeping_finished(stem: str, progress: Progress) -> Generator[None]:
    """If a study is interrupted or fails, write what had finished to a table."""
    try:
        yield
    except (KeyboardInterrupt, DeadbeatError) as error:
        if finished := getattr(error, "finished", None):
            # A new name, so that --force never replaces a whole table with a partial one.
            path = default_name(f"{stem}-partial", ".csv")
            finished.save(path)
            progress.note(f"kept what had finished in {path}")
        raise
    finally:
        progress.clear()
