"""How each agent's program ended, as the record has it."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

from ...errors import DeadbeatError, InputError, LimitError, SwarmError
from ...network.protocol.events import ProgramEnded
from ...network.protocol.returns import as_json, error_text
from ...wording import natural
from ..record.model import Record

_T = TypeVar("_T")
_BY_STATUS = {kind.status: kind for kind in (InputError, SwarmError)}


class RecordedError(DeadbeatError):
    """An exception of which a record has kept only the text, which names its type."""


def _returned(ending: ProgramEnded, agents: int) -> list[Any]:
    """What each of a node's agents returned, as JSON has it."""
    value = json.loads(ending.returned)
    if ending.shape is None:
        return [value] * agents
    return as_json(ending.data.reshape(agents, *ending.shape)) if value is None else value


def _in_order(by_name: Mapping[str, _T]) -> dict[str, _T]:
    return {name: by_name[name] for name in sorted(by_name, key=natural)}


class ProgramVerdict:
    """What the agents' programs returned or raised, by name.

    The record alone says who returned and who failed. The objects themselves, if they are given,
    only stand in for its JSON and its text.
    """

    def __init__(
        self,
        record: Record,
        returns: Mapping[str, Any] | None = None,
        failures: Mapping[str, BaseException] | None = None,
    ) -> None:
        self._record, self._objects = record, returns or {}
        self._finished: list[ProgramEnded] = []
        errors: dict[str, str] = {}
        for node in record.members if record.header.program or record.endings else ():
            ending, left = record.endings.get(node), record.exits.get(node)
            if ending and ending.error is None:
                self._finished.append(ending)
            elif ending and ending.error is not None:
                errors |= dict.fromkeys(self._names(node), ending.error)
            elif left and left.error:
                # A node that has stopped reports no more, and its program gets the node's error.
                kind = _BY_STATUS.get(left.status, LimitError if left.failure else DeadbeatError)
                errors |= dict.fromkeys(self._names(node), error_text(kind(left.error)))
        for name, seen in record.header.endings.items():
            errors.pop(name, None)
            if seen.error is not None:
                errors[name] = seen.error
        self.errors = _in_order(errors)
        """The failures as text."""
        self.failures: dict[str, BaseException] = {
            name: (failures or {}).get(name, RecordedError(text))
            for name, text in self.errors.items()
        }

    def _names(self, node: str) -> list[str]:
        return self._record.names_of(node, labelled=False)

    @cached_property
    def returns(self) -> dict[str, Any]:
        """Worked out only when asked for, as one node may have a million agents."""
        found: dict[str, Any] = {}
        for ending in self._finished:
            names = self._names(ending.node)
            if all(name in self._objects for name in names):
                found |= dict.fromkeys(names)
            else:
                found |= zip(names, _returned(ending, len(names)), strict=True)
        for name, seen in self._record.header.endings.items():
            found[name] = json.loads(seen.returned)
        if found.keys() <= self._objects.keys():  # They come in order, and sorting is slow.
            found = {name: value for name, value in self._objects.items() if name in found}
        else:
            found = {name: self._objects.get(name, kept) for name, kept in _in_order(found).items()}
        return {name: value for name, value in found.items() if name not in self.errors}

    def was_raised(self, error: str) -> bool:
        """Whether a program ended with this error."""
        return any(error in text for text in self.errors.values())

    @property
    def nobody_finished(self) -> bool:
        """Whether every agent crashed, or was stopped by an error or a signal."""
        record = self._record
        exits = (record.exits.get(node) for node in record.members)
        # A caller of `join` returns nothing to us, so for it a clean exit is the end.
        has_left = record.header.program is None and any(left and not left.status for left in exits)
        has_finished = has_left or (self._finished and not self.errors) or self.returns
        return record.header.complete and not has_finished

    def to_dict(self) -> dict[str, Any]:
        returns = {name: as_json(value) for name, value in self.returns.items()}
        return {"returns": returns, "failures": self.errors}
