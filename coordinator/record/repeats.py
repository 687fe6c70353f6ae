"""Swarm-wide calls that differ from a later one only in their numbers and their values.

A loop makes thousands of these. They are found as events come in (`alike_among`) or in a file
(alike.py), and are held and checked as arrays with a row for each call. What the verdict finds of
that later call's rosters and endings holds for them too, and is not checked again.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from ...strategies.base import Ints
from .calls import AttemptRecord, CallEvent, CallRecord

FEWEST_ALIKE = 8
LONGEST_DATA = 1 << 14
"""Bytes. An event with more costs little beside its data, and is held by itself."""


class Repeats(AttemptRecord):
    """Calls like `example`. The `data` of each event holds that of all of them, in turn."""

    def __init__(self, example: AttemptRecord, numbers: Ints, events: Sequence[CallEvent]) -> None:
        self._stacked = CallRecord(int(numbers[0]))
        super().__init__(example.roster, self._stacked, example.spec_of_traffic)
        self.example, self._numbers, self._events = example, numbers, events
        self._singles: dict[int, CallRecord] = {}
        for event in events:
            self._stacked.file(event, self)

    @property
    def calls(self) -> Ints:
        return self._numbers

    def _built(self, row: int) -> CallRecord:
        call = CallRecord(int(self._numbers[row]))
        attempt = AttemptRecord(self.roster, call, self.spec_of_traffic)
        call.by_roster[self.roster.digest] = attempt
        for event in events_of(self._events, self._numbers, row):
            call.file(event, attempt)
        return call

    def single(self, number: int) -> CallRecord:
        """One of the calls, always as the same object."""
        if number not in self._singles:
            self._singles[number] = self._built(int(self._numbers.searchsorted(number)))
        return self._singles[number]

    def only(self, call: int) -> AttemptRecord:
        return self.single(call).by_roster[self.roster.digest]

    def each(self, rows: Ints | None = None) -> Iterator[AttemptRecord]:
        for row in range(len(self._numbers)) if rows is None else rows.tolist():
            call = self._built(row)  # An attempt does not keep its call alive.
            yield call.by_roster[self.roster.digest]

    def events(self) -> Iterator[CallEvent]:
        for row in range(len(self._numbers)):
            yield from events_of(self._events, self._numbers, row)


def _outline(event: CallEvent) -> tuple[object, ...]:
    """All of an event but its call and the values of its data."""
    fields = dict(vars(event), call=type(event))
    if (data := fields.pop("data", None)) is not None:
        fields["data"] = data.nbytes, data.dtype, data.nbytes > LONGEST_DATA and event.call
    return tuple([each.tobytes() if hasattr(each, "dtype") else each for each in fields.values()])


def alike_among(calls: Iterable[tuple[CallRecord, list[CallEvent]]]) -> Iterator[Repeats]:
    """Of these plain calls, which come in order and each with its events."""
    classes: dict[frozenset[object], list[tuple[CallRecord, dict[object, CallEvent]]]] = {}
    for call, events in calls:
        outlined: dict[object, CallEvent] = {_outline(event): event for event in events}
        if len(outlined) == len(events):
            classes.setdefault(frozenset(outlined), []).append((call, outlined))
    for *earlier, (example, outlined) in classes.values():
        if len(earlier) + 1 < FEWEST_ALIKE:
            continue
        stacked: list[CallEvent] = []
        for outline, event in outlined.items():
            if hasattr(event, "data"):
                data = np.concatenate([vars(theirs[outline])["data"] for _, theirs in earlier])
                event = event.model_copy(update={"data": data})
            stacked.append(event)
        yield Repeats(example.attempts[0], np.array([call.number for call, _ in earlier]), stacked)


def events_of(stacked: Sequence[CallEvent], numbers: Ints, row: int) -> Iterator[CallEvent]:
    """Those of one call, from events whose `data` is that of all these calls."""
    for event in stacked:
        fields: dict[str, Any] = {"call": int(numbers[row])}
        if (data := getattr(event, "data", None)) is not None:
            size = len(data) // len(numbers)
            fields["data"] = data[row * size : (row + 1) * size]
        yield event.model_copy(update=fields)


class AllCalls(Sequence[CallRecord]):
    """Calls in order, of which each repeat is built only when it is asked for."""

    def __init__(self, numbers: Ints, call: Callable[[int], CallRecord | None]) -> None:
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
        call = self._call(int(self._numbers[place]))
        assert call is not None
        return call


def holds(numbers: Ints, number: int) -> bool:
    """Whether these numbers, which are in order, have this one."""
    place = int(np.searchsorted(numbers, number))
    return place < len(numbers) and numbers[place] == number
