"""Swarm-wide calls that differ from a later one only in their numbers and their values.

A loop makes thousands of these. They are found as events come in (`alike_among`) or in a file
(alike.py), and are checked as arrays with a row for each call. Those arrays wait in a spool, so
that memory does not grow with the calls. What the verdict finds of the later call's rosters and
endings holds for them too, and is not checked again.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, overload

import numpy as np

from ...strategies.base import Ints
from .calls import AttemptRecord, CallEvent, CallRecord
from .series import RoundValues, Sent
from .spool import Spool

LONGEST_DATA = 1 << 14
"""Bytes. An event with more costs little beside its data, and is held by itself."""


class Stack(NamedTuple):
    """Some alike calls in a spool: how many, and the keys of their numbers and of their data."""

    spool: Spool
    size: int
    numbers: int
    data: int

    @classmethod
    def of(cls, spool: Spool, numbers: Ints, data: Iterable[Any]) -> "Stack":
        """`data` has buffers: those of one event for every call, then those of the next event."""
        keys = spool.put(numbers.astype(np.int64).tobytes()), spool.put(b"".join(data))
        return cls(spool, len(numbers), *keys)

    @property
    def calls(self) -> Ints:
        return np.frombuffer(self.spool.get(self.numbers), np.int64)

    def stacked(self, events: Sequence[CallEvent]) -> list[CallEvent]:
        """The events of one alike call, each with the `data` of all of these calls instead."""
        data, offset = self.spool.get(self.data), 0
        found: list[CallEvent] = []
        for event in events:
            if (own := getattr(event, "data", None)) is not None:
                values = np.frombuffer(data, own.dtype, own.size * self.size, offset)
                event, offset = event.model_copy(update={"data": values}), offset + values.nbytes
            found.append(event)
        return found

    def events(
        self, like: Sequence[CallEvent], rows: Iterable[int] | None = None
    ) -> Iterator[list[CallEvent]]:
        """Those of each call, or of the calls at these rows, from the events of an alike one."""
        numbers, stacked = self.calls, self.stacked(like)
        for row in range(self.size) if rows is None else rows:
            events: list[CallEvent] = []
            for event in stacked:
                fields: dict[str, Any] = {"call": int(numbers[row])}
                if (data := getattr(event, "data", None)) is not None:
                    fields["data"] = data.reshape(self.size, len(data) // self.size)[row]
                events.append(event.model_copy(update=fields))
            yield events


@dataclass(eq=False)
class Example:
    """The latest of some alike calls, and its events in the order of their stacks' data."""

    attempt: AttemptRecord
    events: Sequence[CallEvent]


class Repeats(AttemptRecord):
    """Calls like an example. In `call`, the `data` of each event is that of all of them."""

    def __init__(self, example: Example, stack: Stack) -> None:
        attempt = example.attempt
        super().__init__(attempt.roster, implied=attempt.spec_of_traffic)
        self.example, self._stack, self.messages = example, stack, attempt.messages
        self._singles: dict[int, CallRecord] = {}

    @property
    def calls(self) -> Ints:
        return self._stack.calls

    @property
    def call(self) -> CallRecord:
        # A check finishes with one series before it takes the next, so only one need be kept.
        spool, _, _, key = self._stack
        if (latest := spool.latest)[0] != key:
            latest = spool.latest = key, self._filed(self._stack.stacked(self.example.events))
        return latest[1]

    @property
    def rounds(self) -> int:
        return self.example.attempt.rounds

    def positions(self) -> Iterator[RoundValues]:
        return self._positions_in(self.call.attempts[0].paths)

    def sent_by_kind(self, until: int | None = None) -> Sent:
        kinds, totals = self.example.attempt.sent_by_kind(until)
        return Sent(np.broadcast_to(kinds, self._stack.size), totals)

    def _filed(self, events: Sequence[CallEvent]) -> CallRecord:
        call = CallRecord(events[0].call)
        attempt = AttemptRecord(self.roster, call, self.spec_of_traffic)
        call.by_roster[self.roster.digest] = attempt
        for event in events:
            call.file(event, attempt)
        return call

    def single(self, number: int) -> CallRecord:
        """One of the calls, always as the same object."""
        if number not in self._singles:
            (events,) = self._stack.events(self.example.events, self.calls.searchsorted([number]))
            self._singles[number] = self._filed(events)
        return self._singles[number]

    def only(self, call: int) -> AttemptRecord:
        return self.single(call).attempts[0]

    def each(self, rows: Ints | None = None) -> Iterator[AttemptRecord]:
        for events in self._stack.events(self.example.events, rows):
            call = self._filed(events)  # An attempt does not keep its call alive.
            yield call.attempts[0]

    def events(self) -> Iterator[CallEvent]:
        return chain.from_iterable(self._stack.events(self.example.events))


def _outline(event: CallEvent) -> tuple[object, ...]:
    """All of an event but its call and the values of its data."""
    fields = dict(vars(event), call=type(event))
    if (data := fields.pop("data", None)) is not None:
        fields["data"] = data.nbytes, data.dtype, data.nbytes > LONGEST_DATA and event.call
    return tuple([each.tobytes() if hasattr(each, "dtype") else each for each in fields.values()])


def alike_among(
    calls: Iterable[tuple[CallRecord, list[CallEvent]]], known: Iterable[Example], spool: Spool
) -> Iterator[Repeats]:
    """Of these plain calls, which come in order and each with its events.

    A `known` example moves on to the latest call of its kind, and its own call becomes a repeat.
    """
    classes: dict[frozenset[object], list[tuple[CallRecord, dict[object, CallEvent]]]] = {}
    for call, events in calls:
        outlined: dict[object, CallEvent] = {_outline(event): event for event in events}
        if len(outlined) == len(events):
            classes.setdefault(frozenset(outlined), []).append((call, outlined))
    examples = {example.attempt.call.number: example for example in known}
    for members in classes.values():
        *earlier, (latest, outlined) = members
        if earlier:
            ours = (examples[call.number] for call, _ in members if call.number in examples)
            example = next(ours, Example(latest.attempts[0], list(outlined.values())))
            order = list(map(_outline, example.events))
            example.attempt, example.events = latest.attempts[0], [outlined[each] for each in order]
            stacked = (vars(theirs[outline]) for outline in order for _, theirs in earlier)
            data = (fields["data"].tobytes() for fields in stacked if "data" in fields)
            numbers = np.array([call.number for call, _ in earlier])
            yield Repeats(example, Stack.of(spool, numbers, data))


class AllCalls(Sequence[CallRecord]):
    """Calls in order, of which each repeat is built only when it is asked for."""

    def __init__(self, numbers: Sequence[int], call: Callable[[int], CallRecord | None]) -> None:
        self._numbers, self._call = numbers, call

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, place: int) -> CallRecord: ...
    @overload
    def __getitem__(self, place: slice) -> list[CallRecord]: ...
    def __getitem__(self, place: int | slice) -> CallRecord | list[CallRecord]:
        if isinstance(place, slice):
            return [self[at] for at in range(len(self))[place]]
        call = self._call(self._numbers[place])
        assert call is not None
        return call


def holds(numbers: Ints, number: int) -> bool:
    """Whether these numbers, which are in order, have this one."""
    place = int(np.searchsorted(numbers, number))
    return place < len(numbers) and numbers[place] == number
