"""Packs a user's class for a process of ours that may not be able to import it."""

import inspect
import sys
import sysconfig
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from .rule import Rule

_ONE_AT_A_TIME = threading.RLock()
"""cloudpickle has one registry for the process, and sweeps and clusters pack from many threads."""


def pack(rule: type[Rule]) -> bytes:
    """Pickle the class with its code, and with what it uses from the modules beside it."""
    with _ONE_AT_A_TIME:
        return _pack(rule)


def _pack(rule: type[Rule]) -> bytes:
    import cloudpickle  # pyright: ignore[reportMissingTypeStubs]

    pickler: Any = cloudpickle
    already = pickler.list_registry_pickle_by_value()
    modules = [module for module in _local_modules(rule) if module.__name__ not in already]
    for module in modules:
        pickler.register_pickle_by_value(module)
    try:
        return pickler.dumps(rule)
    except Exception as error:
        raise InputError(
            f"{rule.__name__} cannot be sent to the agents' processes ({error}); "
            "create such objects in start(), not in the class or its module"
        ) from error
    finally:
        for module in modules:
            pickler.unregister_pickle_by_value(module)


def _local_modules(rule: type[Rule]) -> list[ModuleType]:
    """The modules that were imported from a folder that holds the class, and are not installed."""
    files = {
        Path(member.__code__.co_filename).absolute()
        for kind in rule.__mro__
        for member in vars(kind).values()
        if inspect.isfunction(member)
    }
    folders = {folder for file in files for folder in file.parents}
    installed = [Path(sysconfig.get_path(key)) for key in ("stdlib", "purelib", "platlib")]
    found: list[ModuleType] = []
    for name, module in list(sys.modules.items()):
        about: dict[str, Any] = getattr(module, "__dict__", {})
        file = about.get("__file__")
        if not file or about.get("__name__") != name or name.split(".")[0] == "deadbeat":
            continue
        path = Path(file).absolute()
        depth = name.count(".") + (path.stem == "__init__")
        local = name == rule.__module__ or (
            depth < len(path.parents) and path.parents[depth] in folders
        )
        if local and not any(path.is_relative_to(folder) for folder in installed):
            found.append(module)
    return found
