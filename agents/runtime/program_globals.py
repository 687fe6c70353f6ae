"""A program's globals last until Python exits, and are then released as a module's are."""

import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from ...strategies.pickling import definition_of


class _Kept(ModuleType):
    """Releases globals one by one, so that a compressed file is closed before the file under it.

    Globals and their functions refer to each other. Left to the garbage collector, the objects in
    such a cycle would be closed in any order.
    """

    def __init__(self, program: object, namespaces: list[dict[str, Any]]) -> None:
        super().__init__(f"{__name__}_{id(self)}")
        self._program, self._namespaces = program, namespaces

    def __del__(self) -> None:
        for namespace in self._namespaces:
            for name in [*namespace][::-1]:
                if name != "__builtins__":
                    namespace[name] = None


def keep_until_exit(program: object, modules: Iterable[ModuleType] = ()) -> None:
    """`modules` are the user's own that it imports."""
    own = getattr(definition_of(program), "__globals__", {})
    kept = _Kept(program, [own, *map(vars, modules)])
    sys.modules[kept.__name__] = kept  # which Python empties after the threads and exit handlers
