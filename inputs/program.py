"""A user's program, given as a function or by name."""

import inspect
import os
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..strategies.pickling import definition_of
from ..wording import option_name
from .strategy.rule_import import load_module, names_a_file

_FORM = "async def main(agent, position)"


class ProgramFile(NamedTuple):
    """What another process needs to run the top of a program's file, and find its function."""

    where: str
    """The file's full path, or the module's name."""
    function: str
    path: str
    text: bytes
    start_in: str | None
    """The working directory that the file started in, if it changes to another."""

    def load(self) -> Callable[..., Any]:
        if self.start_in is not None and Path(self.start_in).is_dir():
            os.chdir(self.start_in)
        sys.modules.pop(self.where, None)
        module: Any = load_module(self.where, "main", self.text)
        return reduce(getattr, self.function.split("."), module)


class LoadedProgram(NamedTuple):
    """A program that was given by name: its function as loaded here, and its file."""

    function: Callable[..., Any]
    file: ProgramFile

    def __call__(self, agent: object, position: object) -> Any:
        return self.function(agent, position)


class NamedProgram(NamedTuple):
    """A checked program. The name is for the record, and is the same in every run."""

    function: Callable[..., Any]
    name: str


def choose_program(given: object) -> NamedProgram:
    """Text or a path runs that file's code, so it must come from the user, never from a record."""
    if isinstance(given, str | Path):
        return _import(str(given))
    own = definition_of(given)
    name = f"{getattr(own, '__module__', '')}:{own.__qualname__}"
    return NamedProgram(_checked(given, name), name)


def _checked(function: object, name: str) -> Callable[..., Any]:
    if not callable(function) or inspect.isclass(function):
        kind = type(function).__name__
        raise InputError(f"{option_name('program')} takes a function, `{_FORM}`, not a {kind}")
    # A lambda or a decorator's wrapper may hand on the coroutine of another function.
    is_plain = inspect.isfunction(function) and function.__name__ != "<lambda>"
    if is_plain and not any(map(inspect.iscoroutinefunction, (function, inspect.unwrap(function)))):
        raise InputError(f"the program {name} must be a coroutine function: write `{_FORM}`")
    try:
        inspect.signature(function, follow_wrapped=False).bind(None, None)
    except (TypeError, ValueError):
        raise InputError(f"the program {name} must take two arguments: `{_FORM}`") from None
    return function


def _import(text: str) -> NamedProgram:
    where, colon, name = text.rpartition(":")
    if not colon or text.endswith(".py"):  # the colon may be that of a drive
        where, name = text, "main"
    if not where or not name:
        raise InputError(f"write a program as file.py:function or module:function, not {text!r}")
    start_in = Path.cwd()
    module = load_module(where, "main")
    try:
        function = reduce(getattr, name.split("."), module)
    except AttributeError:
        found = [key for key, value in vars(module).items() if inspect.iscoroutinefunction(value)]
        advice = f"it has {', '.join(found)}" if found else f"write `{_FORM}`"
        raise InputError(f"{where} has no function {name}: {advice}") from None
    path = Path(getattr(module, "__file__", None) or where)
    file = ProgramFile(
        str(path) if names_a_file(where) else where,
        name,
        str(path),
        path.read_bytes() if path.is_file() else b"",
        None if Path.cwd() == start_in else str(start_in),
    )
    shown = f"{Path(where).name}:{name}"
    return NamedProgram(LoadedProgram(_checked(function, shown), file), shown)
