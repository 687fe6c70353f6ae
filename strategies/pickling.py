"""Packs a user's class or function for a process of ours that may not be able to import it."""

import contextlib
import functools
import inspect
import io
import site
import sys
import sysconfig
import threading
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, cast

import cloudpickle  # pyright: ignore[reportMissingTypeStubs]

from ..errors import InputError
from .rule import Rule

_cloudpickle: Any = cloudpickle
Reducer = Callable[[Any], Any]
_CACHE = type(functools.cache(len))
_ONE_AT_A_TIME = threading.RLock()
"""cloudpickle has one registry for the process, and sweeps and clusters pack from many threads."""


def pack(
    code: Callable[..., Any], *, reduce: Reducer | None = None, followed_by: object = None
) -> bytes:
    """Pickle it with its code, and with what it uses from the modules beside it.

    `reduce` is asked first about each object. With `followed_by`, the pickle is of that pair.
    """
    own = definition_of(code)
    try:
        value = code if followed_by is None else (code, followed_by)
        return dumps(value, modules_beside(own), reduce)
    except Exception as error:
        is_rule = isinstance(code, type)
        place = "in start(), not in the class or" if is_rule else "inside the function, not in"
        raise InputError(
            f"{own.__name__} cannot be sent to the agents' processes ({error}); "
            f"create such objects {place} its module"
        ) from error


def dumps(value: object, modules: Iterable[ModuleType], reduce: Reducer | None = None) -> bytes:
    """Pickle it with the code that it uses from these modules."""
    file = io.BytesIO()
    with _by_value(modules):
        _Pickler(file, reduce).dump(value)
    return file.getvalue()


def definition_of(code: Any) -> Any:
    """The function or class that the user wrote, behind any `partial` or callable object."""
    while type(code) is functools.partial:
        code = cast("Any", code).func
    return code if hasattr(code, "__qualname__") else code.__class__


@contextlib.contextmanager
def _by_value(modules: Iterable[ModuleType]) -> Generator[None]:
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in _cloudpickle.list_registry_pickle_by_value():
                _cloudpickle.register_pickle_by_value(module)
                stack.callback(_cloudpickle.unregister_pickle_by_value, module)
        yield


class _Pickler(_cloudpickle.Pickler):
    """Adds what cloudpickle lacks: the caches of functools, and file names for tracebacks."""

    def __init__(self, file: io.BytesIO, reduce: Reducer | None) -> None:
        _cloudpickle.Pickler.__init__(self, file)
        self._reduce = reduce

    def reducer_override(self, obj: Any) -> Any:
        if self._reduce and (reduced := self._reduce(obj)) is not NotImplemented:
            return reduced
        kind: Any = type(obj)  # pyright: ignore[reportUnknownVariableType]
        if kind is _CACHE and not _is_importable(obj):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if kind is functools.cached_property:  # on Python 3.11 it holds a lock
            return kind, (obj.func,), {"attrname": obj.attrname}
        if kind is CodeType:
            make, arguments = _cloudpickle.Pickler.dispatch_table[CodeType](obj)
            return _named_code, (make, arguments, obj.co_filename)
        return _cloudpickle.Pickler.reducer_override(self, obj)


def _named_code(make: Callable[..., CodeType], arguments: tuple[Any, ...], file: str) -> CodeType:
    return make(*arguments).replace(co_filename=file)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_importable(function: Any) -> bool:
    """Whether the receiver can find it by name, which is how pickle sends a cached function."""
    module: str = function.__module__
    if module == "__main__" or module in _cloudpickle.list_registry_pickle_by_value():
        return False
    found = sys.modules.get(module)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def modules_beside(code: Any) -> list[ModuleType]:
    members = [code]
    if isinstance(code, type):
        kinds = (kind for kind in code.__mro__ if kind not in Rule.__mro__)
        members = [member for kind in kinds for member in vars(kind).values()]
    files = {Path(m.__code__.co_filename).absolute() for m in members if inspect.isfunction(m)}
    if own := getattr(sys.modules.get(code.__module__), "__file__", None):
        files.add(Path(own).absolute())
    return local_modules(files)


def local_modules(files: Iterable[Path]) -> list[ModuleType]:
    """The modules that were imported from a folder above these files, and are not installed."""
    folders = {folder for file in files for folder in file.parents}
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    # On Windows, site lists the environment's own folder, and a project may lie inside that.
    libraries = [folder for folder in libraries if folder not in (sys.prefix, sys.base_prefix)]
    installed_in = functools.cache(_installed_in)
    found: list[ModuleType] = []
    for name, module in list(sys.modules.items()):
        about: dict[str, Any] = getattr(module, "__dict__", {})
        file = about.get("__file__")
        if not file or about.get("__name__") != name or name.split(".")[0] == "deadbeat":
            continue
        path = Path(file).absolute()
        depth = name.count(".") + (path.stem == "__init__")
        if depth >= len(path.parents):
            continue
        root = path.parents[depth]
        if (
            root in folders
            and not any(map(path.is_relative_to, libraries))
            and path.relative_to(root).parts[0] not in installed_in(root)
        ):
            found.append(module)
    return found


def _installed_in(folder: Path) -> set[str]:
    """The files and folders that pip has put directly in this one, as with --target."""
    return {
        line.partition(",")[0].partition("/")[0]
        for record in folder.glob("*.dist-info/RECORD")
        for line in record.read_text(encoding="utf-8", errors="replace").splitlines()
    }
