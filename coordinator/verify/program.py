"""How each agent's program ended, as the record has it."""

import json
from collections.abc import Mapping
from typing import Any

from ...errors import DeadbeatError, InputError, LimitError, SwarmError
from ...network.protocol.returns import as_json, error_text
from ...wording import natural
from ..record.model import ProgramEnding, Record

_BY_STATUS = {kind.status: kind for kind in (InputError, SwarmError)}


class RecordedError(DeadbeatError):
    """An exception of which a record has kept only the text, which names its type."""


def _endings(record: Record) -> dict[str, ProgramEnding]:
    """By agent's name, in order."""
    found: dict[str, ProgramEnding] = {}
    if record.header.program is None and not record.endings:
        return found
    for node in record.members:
        name = "".join(record.names_of(node, labelled=False)[:1])
        if ending := record.endings.get(node):
            found[name] = ProgramEnding(returned=ending.returned, error=ending.error)
        elif (left := record.exits.get(node)) and left.error:
            # A node that has stopped reports no more, and its program gets the node's error.
            kind = _BY_STATUS.get(left.status, LimitError if left.failure else DeadbeatError)
            found[name] = ProgramEnding(error=error_text(kind(left.error)))
    found |= record.header.endings
    return {name: found[name] for name in sorted(found, key=natural)}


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
        self._record = record
        self.returns: dict[str, Any] = {}
        self.failures: dict[str, BaseException] = {}
        self.errors: dict[str, str] = {}
        """The failures as text."""
        for name, ending in _endings(record).items():
            if ending.error is not None:
                self.errors[name] = ending.error
                self.failures[name] = (failures or {}).get(name, RecordedError(ending.error))
            elif returns and name in returns:
                self.returns[name] = returns[name]
            else:
                self.returns[name] = json.loads(ending.returned)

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
        has_finished = self.returns or has_left
        return record.header.complete and not has_finished

    def to_dict(self) -> dict[str, Any]:
        returns = {name: as_json(value) for name, value in self.returns.items()}
        return {"returns": returns, "failures": self.errors}
