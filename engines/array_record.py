"""The record of a program on the array engine: the events that its nodes would have reported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ..agents.rounds.outcome import Outcome
from ..agents.settings import AgentSettings
from ..agents.telemetry.batches import Batches, StepWiring, program_ending
from ..coordinator.collect.driver import Sink
from ..errors import DeadbeatError
from ..network.protocol.events import (
    CallInput,
    CallResult,
    Event,
    NodeExit,
    NodeJoined,
    RosterInstalled,
)
from ..network.protocol.ledger import Ledger
from ..network.protocol.messages import Member
from ..strategies.base import RoundEdges
from ..strategies.coo import CooMatrix
from .array import MOST_TRAJECTORY_BYTES, Trajectory, message_events, position_event
from .array_calls import Meeting, Offer, SwarmResult
from .array_rosters import Term

STEP_BYTES = 4 << 20
"""The inputs and results of steps are kept up to this size, and from then on only of some."""
_SPACING = 1.25
_CALLS_PER_WRITE = 1024


class MemberRecord:
    """One member's events."""

    def __init__(self, node: str, events: list[Event]) -> None:
        self._node, self._events, self.batches = node, events, Batches(node)
        self._latest: tuple[Offer, Outcome, StepWiring] | None = None
        """A step whose values are kept only if it turns out to be the last."""
        self._bare: dict[str, StepWiring] = {}
        """By roster, a wiring that lists no links."""

    def step(self, meeting: Meeting, offer: Offer, outcome: Outcome) -> None:
        assert offer.wiring is not None
        wiring = offer.wiring.recorded
        if not meeting.is_plain:
            wiring = _as_it_went(wiring, meeting, offer, outcome)
        self.add_latest(keep=False)
        self._latest = offer, outcome, wiring
        if meeting.is_kept or outcome.failure:
            self.add_latest(keep=True)

    def add_latest(self, *, keep: bool) -> None:
        if self._latest is None:
            return
        (offer, outcome, wiring), self._latest = self._latest, None
        call, outputs, absent = offer.call, None, None
        if (used := outcome.inputs) is not None:
            outputs, absent = outcome.values if used.rows is None else used.rows.real, used.absent
        # With a radius, links take far more room than the places from which they follow.
        if not keep and offer.communicator.settings.strategy.radius:
            if wiring.ending == "whole" and absent is None:
                wiring = self._without_links(wiring)
        self.batches.step(
            wiring,
            call.request,
            call.stream,
            call.shape,
            call.number,
            offer.step,
            offer.turn,
            call.values,
            outputs,
            absent,
            keep,
            call.signature,
        )

    def _without_links(self, wiring: StepWiring) -> StepWiring:
        if wiring.roster not in self._bare:
            none = RoundEdges(*[np.empty(0, np.int64)] * 3)
            weights = CooMatrix(wiring.weights.size, none.receivers, none.senders, np.empty(0))
            self._bare[wiring.roster] = replace(wiring, weights=weights, sent=none, received=none)
        return self._bare[wiring.roster]

    def ending(self, value: object, error: BaseException | None, by_row: bool) -> None:
        self._events.append(program_ending(self._node, value, error, by_row))

    def exit(self, error: DeadbeatError | None) -> None:
        self.add_latest(keep=True)
        self._events += self.batches.drain_events()
        status, text = (error.status, str(error)) if error else (0, "")
        self._events.append(
            NodeExit(node=self._node, status=status, error=text, failure=None, dropped=0)
        )


def _as_it_went(whole: StepWiring, meeting: Meeting, offer: Offer, outcome: Outcome) -> StepWiring:
    """The wiring of a step that may have failed, or have lacked a member that left."""
    assert offer.wiring is not None
    inputs = meeting.present(offer.wiring.senders)
    if outcome.failure is None and len(inputs) == len(offer.wiring.senders):
        return whole
    heard = [other.communicator.number for other in inputs if other.failure is None]
    came = np.isin(offer.communicator.roster.owners[whole.received.senders], heard)
    return replace(
        whole,
        sent=RoundEdges(*(column[:0] for column in whole.sent)) if offer.failure else whole.sent,
        received=RoundEdges(*(column[came] for column in whole.received)),
        ending="cut" if outcome.failure is None else "failed",
        failure=outcome.failure,
    )


class ArrayRecord:
    """Collects the events, and decides which values to keep. `summary` is the run's option."""

    def __init__(
        self, settings: AgentSettings, sinks: Sequence[Sink], summary: bool | None
    ) -> None:
        self._setup, self._sinks, self._summary = settings.setup, sinks, summary
        self._events: list[Event] = []
        self._members: list[MemberRecord] = []
        self._installed: Term | None = None
        self._step_bytes = self._last_kept = 0
        self.room = MOST_TRAJECTORY_BYTES if summary is None else 0 if summary else inf
        """The bytes that are left for the positions of swarm-wide calls."""

    def of(self, member: Member) -> MemberRecord:
        count = len(member.names)
        names = member.names if count == 1 else None
        self._events.append(
            NodeJoined(node=member.id, address="", agents=count, names=names, setup=self._setup)
        )
        self._members.append(MemberRecord(member.id, self._events))
        return self._members[-1]

    def install(self, term: Term) -> None:
        self._installed, roster = term, term.communicator.roster
        fields = {"roster": roster.digest, "origin": roster.origin, "epoch": roster.epoch}
        for member in roster.members:
            own = {"node": member.id, "size": roster.size, "indices": roster.indices(member.id)}
            self._events.append(RosterInstalled.model_validate(fields | own))

    def begin(self, meeting: Meeting) -> None:
        """Before the first member finishes a call."""
        if meeting.term is not self._installed:
            self.install(meeting.term)
        if meeting.number % _CALLS_PER_WRITE == 0:
            self.write()
        offer = next(offer for offer in meeting.offers if offer)
        if offer.wiring is not None:
            meeting.is_kept = self._keeps(
                meeting.number, 2 * offer.rows.nbytes * len(meeting.offers)
            )

    def _keeps(self, number: int, size: int) -> bool:
        """Keeping a step's values can cost more than taking it, so they get ever further apart."""
        if self._summary is False or not self._last_kept:
            is_kept = True
        elif self._summary or size > STEP_BYTES:
            is_kept = False
        else:
            is_kept = self._step_bytes < STEP_BYTES or number >= _SPACING * self._last_kept
        if is_kept:
            self._step_bytes, self._last_kept = self._step_bytes + size, number
        return is_kept

    def average(self, offers: Sequence[Offer], result: SwarmResult) -> None:
        """The whole swarm's messages, and any summary, go under the first member's name."""
        events, trajectory = self._events, result.trajectory
        number, roster = offers[0].call.number, offers[0].communicator.roster
        nodes = [roster.members[offer.communicator.number].id for offer in offers]
        attempts = [{"node": node, "call": number, "roster": roster.digest} for node in nodes]
        for offer, outcome, attempt in zip(offers, result.outcomes, attempts, strict=True):
            call, indices = offer.call, offer.communicator.indices
            given = {"request": call.request, "itemsize": call.values.itemsize, "shape": call.shape}
            own = {"node": attempt["node"], "call": number, "data": call.values}
            events.append(CallInput.model_validate(own | given))
            if trajectory is None:
                events.append(position_event(attempt, Trajectory.at(call.values)))
            elif not trajectory.is_summary:
                events.append(
                    position_event(attempt, trajectory, slice(indices[0], indices[-1] + 1))
                )
            elif offer is offers[0]:
                events.append(position_event(attempt, trajectory))
            ended = {"rounds": outcome.rounds, "adopted": False, "failure": outcome.failure}
            events.append(
                CallResult.model_validate(attempt | ended | {"data": outcome.values.real})
            )
        events += message_events(attempts[0], result.traffic)
        if trajectory is not None and not trajectory.is_summary:
            self.room -= trajectory.kept.nbytes

    def write(self, *, last: bool = False, ledgers: Mapping[str, Ledger] | None = None) -> None:
        for member in self._members:
            if last:
                member.add_latest(keep=True)
            self._events += member.batches.drain_events()
        events = self._events.copy()
        self._events.clear()
        counts = {node: lines for node, each in (ledgers or {}).items() if (lines := each.lines())}
        for sink in self._sinks:
            sink.write(events, counts)
