"""A program on its way to the processes of a live run, which may be on hosts without its files."""

import ast
import pickle
import sys
from collections.abc import Iterable, Sequence
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from ..inputs.program import LoadedProgram, ProgramFile
from ..strategies.pickling import local_modules, pack
from .generators import PickledGenerators

if TYPE_CHECKING:
    from ..agents.runtime.program import Program

_SHARED = ("matplotlib", "networkx", "numpy", "pandas", "scipy", "sklearn", "torch")
"""Large libraries that are imported once, before the agents are forked, to save time and memory.

Their only generators are those that `OwnGlobals` renews. Any other module might make one as it
loads, so each agent imports it for itself.
"""


class SentFunction(NamedTuple):
    """A function that was given from Python. It is pickled, with the values that it uses."""

    pickled: bytes
    libraries: list[str]

    def load(self, row: int) -> "Program":
        function, generators = pickle.loads(self.pickled)
        generators.seed_for(row)
        return function

    def own_modules(self) -> dict[str, ModuleType]:
        return {}


class _Sources(MetaPathFinder, SourceLoader):
    """Imports modules from copies of their files, under the paths of the originals."""

    def __init__(self, paths: dict[str, str], texts: dict[str, bytes]) -> None:
        self._paths, self._texts = paths, texts

    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        return spec_from_loader(fullname, self) if fullname in self._paths else None

    def get_filename(self, fullname: str) -> str:
        return self._paths[fullname]

    def get_data(self, path: str) -> bytes:
        return self._texts[path] if path in self._texts else Path(path).read_bytes()


class SentFile(NamedTuple):
    """A program that was given by name. Each agent runs its file, and those that it imports."""

    file: ProgramFile
    paths: dict[str, str]
    """The file of each module that is the user's own, and not installed."""
    texts: dict[str, bytes]
    """What each of those files held when the run began."""
    libraries: list[str]

    def load(self, row: int) -> "Program":
        for name in self.paths:
            sys.modules.pop(name, None)  # it belongs to another agent of this process
        sys.meta_path.insert(0, _Sources(self.paths, self.texts))
        return self.file.load()

    def own_modules(self) -> dict[str, ModuleType]:
        """Those that the last `load` imported."""
        return {name: sys.modules[name] for name in self.paths if name in sys.modules}


SentProgram = SentFunction | SentFile


def send_program(program: "Program", agents: int) -> SentProgram:
    if isinstance(program, LoadedProgram):
        return _send_file(program.file)
    return _send_function(program, agents)


def _send_function(function: "Program", agents: int) -> SentFunction:
    generators, modules = PickledGenerators(agents), set[str]()

    def reduce(obj: Any) -> Any:
        if isinstance(obj, ModuleType):
            modules.add(obj.__name__)
        elif isinstance(module := getattr(obj, "__module__", None), str):
            modules.add(module)
        return generators.reduce(obj)

    pickled = pack(function, reduce=reduce, followed_by=generators)
    return SentFunction(pickled, _shared(modules))


def _send_file(file: ProgramFile) -> SentFile:
    paths = {module.__name__: str(module.__file__) for module in local_modules([Path(file.path)])}
    paths = {name: path for name, path in paths.items() if _is_source(name, Path(path))}
    texts = {path: Path(path).read_bytes() for path in paths.values()}
    for name in list(paths):  # a folder without `__init__.py` is a package too
        while (parent := name.rpartition(".")[0]) and parent not in paths:
            paths[parent] = str(Path(next(iter(sys.modules[parent].__path__)), "__init__.py"))
            texts.setdefault(paths[parent], b"")
            name = parent
    imported = _imports(file.text, paths, texts) if file.path.endswith(".py") else []
    return SentFile(file, paths, texts, _shared(imported))


def _is_source(name: str, path: Path) -> bool:
    return name != "__main__" and path.suffix == ".py" and path.is_file()


def _imports(text: bytes, paths: dict[str, str], texts: dict[str, bytes]) -> list[str]:
    """The modules that the top of a file imports, itself or through the user's other files."""
    found: list[str] = []
    unread = [text]
    while unread:
        for statement in ast.parse(unread.pop()).body:
            for name in _imported_by(statement):
                if name in paths and name not in found:
                    unread.append(texts[paths[name]])
                found.append(name)
    return found


def _imported_by(statement: ast.stmt) -> Sequence[str]:
    if isinstance(statement, ast.Import):
        return [alias.name for alias in statement.names]
    if isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
        return [statement.module]
    return []


def _shared(modules: Iterable[str]) -> list[str]:
    return sorted({name for name in modules if name.partition(".")[0] in _SHARED})
