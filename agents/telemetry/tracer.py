"""A node's calls and log, as events for the record.

A swarm-wide call is held as it is, and becomes events only when a coordinator wants them.
Mixes, exchanges and log entries are too many for that, and are held in batches (batches.py).
"""

from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from itertools import groupby
from typing import Literal

import numpy as np

from ...network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Event,
    PositionsByRound,
    ScatterRounds,
)
from ...network.protocol.wire import DATA_HEADER_SIZE, STEPS
from ...strategies.base import Floats, RoundEdges
from ..rounds.base import BaseAttempt
from ..rounds.call import Call
from ..rounds.outcome import Outcome
from ..rounds.scatter import ScatterAttempt
from ..rounds.steps import StepAttempt
from .batches import Batches, StepWiring

_VALUES_PER_EVENT = 1 << 18
_CALL_OVERHEAD, _ROUND_OVERHEAD, _EVENT_OVERHEAD = 4096, 128, 2048
_BATCH_BYTES = 256 << 10
_NO_LINKS = RoundEdges(*[np.empty(0, np.int32)] * 3)


class Tracer:
    """Holds what a node has done. `size` is about how many bytes of that are ready to report."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._ready: deque[tuple[Call | Iterator[Event], int]] = deque()
        """Finished calls and closed batches, each with its size."""
        self.size = 0
        self._rounds: _Rounds | None = None
        self._batches = Batches(node)
        self._wirings: dict[Hashable, StepWiring] = {}
        """Those of the open batches, by their roster, weights and links."""
        self._latest_wiring: tuple[object, StepWiring] | None = None
        """With its schedule. Most programs keep to one."""
        self._open_step: Hashable = None

    @property
    def has_open_batches(self) -> bool:
        return self._batches.size > 0

    def add(self, call: Call, positions: int) -> None:
        """A call that has ended, and keeps this many arrays of its own size for the record."""
        if call.request in STEPS:
            self._add_step(call)
            self._close_full_batches()
        elif call.request == "move" and (outcome := call.outcome):
            roster = outcome.communicator.roster.digest
            self._batches.move(roster, call.number, call.values, outcome.failure)
            self._close_full_batches()
        else:
            size = _CALL_OVERHEAD + (call.values.nbytes + _ROUND_OVERHEAD) * positions
            self._ready.append((call, size))
            self.size += size

    def log(
        self, call: int, time: float, values: Mapping[str, Floats], direct: tuple[int, int]
    ) -> None:
        self._batches.log(call, time, values, direct)
        self._close_full_batches()

    def keep_at_most(self, size: int) -> None:
        """Drop what is oldest, but never the latest."""
        while self.size > size and len(self._ready) > 1:
            self.size -= self._ready.popleft()[1]

    def drain_events(self, current: Call | None, *, last: bool, batches: bool) -> Iterator[Event]:
        """What is ready, what is new of the call under way, and with `batches` the open ones.

        `last`: that call will get no further.
        """
        if current is not None and current.request == "move":
            current = None  # It is reported when it ends.
        if current is not None and current.request not in STEPS:
            self._hold(self._rounds_of(current, last=last), 0)
        elif current is not None and batches:
            self._add_open_step(current)
        if batches:
            self._close_batches()
        ready, self._ready, self.size = self._ready, deque(), 0
        for held, _ in ready:
            yield from self._rounds_of(held, last=True) if isinstance(held, Call) else held

    def _hold(self, events: Iterator[Event], size: int) -> None:
        self._ready.append((events, size))
        self.size += size

    def _close_full_batches(self) -> None:
        if self._batches.size > _BATCH_BYTES:
            self._close_batches()

    def _close_batches(self) -> None:
        for event in self._batches.drain_events():
            arrays = (getattr(field, "nbytes", 0) for field in vars(event).values())
            self._hold(iter([event]), _EVENT_OVERHEAD + sum(arrays))
        self._wirings.clear()

    def _rounds_of(self, call: Call, *, last: bool) -> Iterator[Event]:
        if self._rounds is None or not self._rounds.follows(call):
            self._rounds = _Rounds(self._node, call)
        yield from self._rounds.drain_events(last=last)

    def _add_open_step(self, call: Call) -> None:
        """Its readers may have used its input. It is reported again only if it has moved on."""
        state = call.number, [(a.call_key, len(a.sent), a.heard_from()) for a in call.attempts]
        if state != self._open_step:
            self._open_step = state
            self._add_step(call)

    def _add_step(self, call: Call) -> None:
        for attempt in call.attempts:
            assert isinstance(attempt, StepAttempt)
            outcome, outputs, absent = call.outcome, None, None
            if outcome is not None and outcome.communicator.digest != attempt.communicator.digest:
                outcome = None
            if outcome is not None and (used := outcome.inputs) is not None:
                # The program gets copies, so these arrays will not change.
                outputs = (outcome.values if used.rows is None else used.rows).real
                absent = used.absent
            wiring = self._wiring(attempt, outcome)
            self._batches.step(wiring, call, attempt.step, attempt.turn, outputs, absent)

    def _wiring(self, attempt: StepAttempt, outcome: Outcome | None) -> StepWiring:
        if not (outcome and outcome.inputs and attempt.stepped):
            return _step_wiring(attempt, outcome)
        schedule, weights = attempt.sent[0][0], attempt.weights
        if self._latest_wiring is None or self._latest_wiring[0] is not schedule:
            arrays = weights.rows, weights.columns, weights.values
            links = (
                each.tobytes() for each in (*arrays, *schedule.sent[:2], *schedule.received[:2])
            )
            key = attempt.communicator.digest, attempt.is_silent, *links
            if key not in self._wirings:
                self._wirings[key] = _step_wiring(attempt, outcome)
            self._latest_wiring = schedule, self._wirings[key]
        return self._latest_wiring[1]


def _arrived(attempt: BaseAttempt) -> RoundEdges:
    """The messages that came for a round which was begun and not taken."""
    links = attempt.sent[attempt.stepped][0].received
    came = np.isin(attempt.communicator.roster.owners[links.senders], attempt.heard_from())
    return RoundEdges(*(column[came] for column in links))


def _step_wiring(attempt: StepAttempt, outcome: Outcome | None) -> StepWiring:
    communicator, sent, received = attempt.communicator, _NO_LINKS, _NO_LINKS
    if attempt.sent:
        sent = attempt.sent[0][0].sent
        received = attempt.sent[0][0].received if attempt.stepped else _arrived(attempt)
    if outcome is None:
        ending = "open"
    elif outcome.inputs is None:
        ending = "failed"
    else:
        ending = "whole" if attempt.stepped else "cut"
    return StepWiring(
        roster=communicator.roster.digest,
        earlier=communicator.level.completed,
        indices=communicator.indices,
        weights=attempt.weights,
        sent=sent,
        received=received,
        ending=ending,
        failure=outcome and outcome.failure,
        is_silent=attempt.is_silent,
    )


class _Rounds:
    """Follows a swarm-wide call, and gives each of its events once, while it runs or afterwards."""

    def __init__(self, node: str, call: Call) -> None:
        self._node, self.call = node, call
        self._attempts = call.attempts
        self._began = False
        self._emitted: dict[tuple[int, str], int] = {}

    def follows(self, call: Call) -> bool:
        """False too if the call has started over in another swarm, with a new list of attempts."""
        return call is self.call and call.attempts is self._attempts

    def _advance(self, attempt: int, what: str, to: int) -> int:
        """Note that `what` is now emitted up to round `to`, and return where it stood."""
        before = self._emitted.get((attempt, what), 0)
        self._emitted[attempt, what] = to
        return before

    def drain_events(self, *, last: bool) -> Iterator[Event]:
        """What has happened since the last time. `last`: nothing more will."""
        call, node = self.call, self._node
        if not self._began:
            self._began = True
            yield CallInput(
                node=node,
                call=call.number,
                request=call.request,
                itemsize=8 if call.values.itemsize == 8 else 4,
                shape=call.shape,
                data=call.numbers(call.values),
            )
        for number, attempt in enumerate(call.attempts):
            if isinstance(attempt, ScatterAttempt):
                yield from self._scatter_rounds(number, attempt)
            else:
                yield from self._positions(number, attempt)
            yield from self._messages(number, attempt, "sent", len(attempt.sent))
            yield from self._messages(number, attempt, "received", attempt.stepped)
            is_over = last or attempt is not call.attempts[-1]
            if is_over and not self._advance(number, "unfinished", 1):
                yield from self._unfinished_round(attempt)
        if last and (outcome := call.outcome):
            yield CallResult(
                node=node,
                call=call.number,
                roster=outcome.communicator.roster.digest,
                rounds=outcome.rounds,
                adopted=outcome.adopted,
                failure=outcome.failure,
                data=call.numbers(outcome.values),
            )

    def _scatter_rounds(self, number: int, attempt: BaseAttempt) -> Iterator[Event]:
        if self._advance(number, "positions", attempt.stepped + 1) <= attempt.stepped:
            yield ScatterRounds(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                rounds=attempt.stepped,
                size=self.call.values[0].nbytes,
            )

    def _positions(self, number: int, attempt: BaseAttempt) -> Iterator[Event]:
        positions, attempt.positions = attempt.positions, []
        first = self._advance(number, "positions", attempt.stepped + 1)
        step = max(1, _VALUES_PER_EVENT // max(1, self.call.values.size))
        for at in range(0, len(positions), step):
            some = positions[at : at + step]
            yield PositionsByRound(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                first=first + at,
                rounds=len(some),
                data=np.concatenate(some).real,
            )

    def _messages(
        self, number: int, attempt: BaseAttempt, side: Literal["sent", "received"], rounds: int
    ) -> Iterator[Event]:
        t = self._advance(number, side, rounds)
        for (schedule, row_bytes), same in groupby(attempt.sent[t:rounds]):
            count = len(list(same))
            links = schedule.sent if side == "sent" else schedule.received
            yield from self._data_messages(attempt, side, t, count, links, row_bytes)
            t += count

    def _unfinished_round(self, attempt: BaseAttempt) -> Iterator[Event]:
        if len(attempt.sent) > attempt.stepped:
            links, row_bytes = _arrived(attempt), attempt.sent[attempt.stepped][1]
            yield from self._data_messages(
                attempt, "received", attempt.stepped, 1, links, row_bytes
            )

    def _data_messages(
        self,
        attempt: BaseAttempt,
        side: Literal["sent", "received"],
        t: int,
        rounds: int,
        links: RoundEdges,
        row_bytes: int,
    ) -> Iterator[Event]:
        if len(links.senders):
            yield DataMessages(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                first=t + 1,
                rounds=rounds,
                side=side,
                senders=links.senders,
                receivers=links.receivers,
                sizes=DATA_HEADER_SIZE + links.parts * row_bytes,
            )
