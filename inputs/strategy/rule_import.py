"""Imports the class that a user names as module:Class or file.py:Class."""

import sys
from functools import reduce
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from ...strategies.custom import check_rule, describe_exception
from ...strategies.rule import Rule


def import_rule(text: str) -> type[Rule]:
    """This runs the module's code, so `text` must come from the user, never from a record."""
    where, _, name = text.rpartition(":")
    if not where or not name:
        raise InputError(f"write a strategy class as module:Class or file.py:Class, not {text!r}")
    module = load_module(where, "Class")
    try:
        return check_rule(reduce(getattr, name.split("."), module))
    except AttributeError:
        rules = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, Rule) and value is not Rule
        ]
        found = f"it has {', '.join(rules)}" if rules else "it has no subclass of deadbeat.Rule"
        raise InputError(f"{where} has no class {name}: {found}") from None


def names_a_file(where: str) -> bool:
    return where.endswith(".py") or "/" in where or "\\" in where


def load_module(where: str, example: str, text: bytes | None = None) -> ModuleType:
    """A user's file or module. `example` stands for what is wanted from it, in an error.

    Given a file's `text`, the file need not be on this host.
    """
    is_file = names_a_file(where)
    path = Path(where if is_file else where.replace(".", "/") + ".py").expanduser().absolute()
    if is_file and text is None and not path.is_file():
        raise InputError(f"there is no file {where}")
    folder = str(path.parent if is_file else Path.cwd())
    # Only while importing, so that the user's files cannot shadow what we import later.
    sys.path.insert(0, folder)
    invalidate_caches()
    try:
        return _run_file(path, text) if is_file else import_module(where)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{where}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {where} in this folder or among the installed packages; "
                f"name its file instead, as path/to/file.py:{example}"
            ) from None
        problem = describe_exception(error, str(path))
        raise InputError(f"importing {where} raised {problem}") from error
    finally:
        sys.path.remove(folder)


def _run_file(path: Path, text: bytes | None) -> ModuleType:
    """Run the file afresh, and leave any other module of the same name in place."""
    module = ModuleType(path.stem)
    module.__file__ = str(path)
    other = sys.modules.get(path.stem)
    sys.modules[path.stem] = module  # dataclasses look their module up
    try:
        exec(compile(text or path.read_bytes(), path, "exec"), vars(module))
    finally:
        del sys.modules[path.stem]
        if other is not None:
            sys.modules[path.stem] = other
    return module
