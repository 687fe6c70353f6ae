"""The record of a program on the array engine: the events that its nodes would have reported."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ..agents.rounds.outcome import Outcome
from ..agents.settings import AgentSettings
from ..agents.telemetry.batches import Batches, StepWiring, program_ending
from ..coordinator.collect.sink import Sink
from ..errors import DeadbeatError
from ..network.protocol.events import (
    CallInput,
    CallResult,
    Event,
    NodeExit,
    NodeJoined,
    RosterInstalled,
    StepBatch,
)
from ..network.protocol.ledger import Ledger
from ..network.protocol.messages import Member
from ..network.protocol.meter import TrafficMeter
from ..strategies.base import RoundEdges
from ..strategies.coo import CooMatrix
from .array import MOST_TRAJECTORY_BYTES, Trajectory, message_events, position_event
from .array_calls import Meeting, Offer, SwarmMix, SwarmResult
from .array_rosters import MemberWiring, SwarmWiring, Term
from .array_traffic import ArrayTraffic
from .timeline import Timeline

_STEP_BYTES = 1 << 20
"""A member's inputs and results of steps are kept up to this size, and then only some."""
_SPACING = 2
_CALLS_PER_WRITE = 1024


class MemberRecord:
    """One member's events."""

    def __init__(
        self,
        node: str,
        events: list[Event],
        ledger: Ledger,
        meter: TrafficMeter,
        before_exit: Callable[[], None],
    ) -> None:
        self.node, self._events, self.batches = node, events, Batches(node)
        self.ledger, self.meter, self._before_exit = ledger, meter, before_exit
        self._latest: tuple[Offer, Outcome, StepWiring] | None = None
        """A step whose values are kept only if it turns out to be the last."""
        self._bare: dict[str, StepWiring] = {}
        """By roster, a wiring that lists no links."""

    def step(self, meeting: Meeting, offer: Offer, outcome: Outcome) -> None:
        assert offer.wiring is not None
        for tally in offer.call.sent:
            self.ledger.timed_rounds.append((offer.time, tally))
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
        self.batches.step(wiring, call, offer.step, offer.turn, outputs, absent, keep)

    def _without_links(self, wiring: StepWiring) -> StepWiring:
        if wiring.roster not in self._bare:
            none = RoundEdges(*[np.empty(0, np.int64)] * 3)
            weights = CooMatrix(wiring.weights.size, none.receivers, none.senders, np.empty(0))
            self._bare[wiring.roster] = replace(wiring, weights=weights, sent=none, received=none)
        return self._bare[wiring.roster]

    def ending(self, value: object, error: BaseException | None, by_row: bool) -> None:
        self._events.append(program_ending(self.node, value, error, by_row))

    def exit(self, error: DeadbeatError | None) -> None:
        self._before_exit()
        self.add_latest(keep=True)
        self._events += self.batches.drain_events()
        status, text = (error.status, str(error)) if error else (0, "")
        self._events.append(
            NodeExit(node=self.node, status=status, error=text, failure=None, dropped=0)
        )


def _as_it_went(whole: StepWiring, meeting: Meeting, offer: Offer, outcome: Outcome) -> StepWiring:
    """The wiring of a step that may have failed, or lacked a member that left or was silent."""
    assert offer.wiring is not None
    inputs = meeting.present(offer.wiring.senders)
    is_whole = len(inputs) == len(offer.wiring.senders)
    heard = [o.communicator.number for o in inputs if not (o.failure or o.call.is_silent)]
    if outcome.failure is None and is_whole and len(heard) == len(inputs):
        return whole
    ending = "failed" if outcome.failure else "whole" if is_whole else "cut"
    if (key := (ending, outcome.failure, *heard)) not in offer.wiring.variants:
        came = np.isin(offer.communicator.roster.owners[whole.received.senders], heard)
        has_sent = offer.communicator.number in heard
        offer.wiring.add_variant(
            key,
            replace(
                whole,
                sent=whole.sent if has_sent else RoundEdges(*(column[:0] for column in whole.sent)),
                received=RoundEdges(*(column[came] for column in whole.received)),
                ending=ending,
                failure=outcome.failure,
                is_silent=offer.call.is_silent,
            ),
        )
    return offer.wiring.variants[key]


def _by_member(batch: StepBatch, parts: Sequence[MemberWiring]) -> Iterator[StepBatch]:
    """The steps of a whole swarm, as each of its members would have reported them."""
    if len(parts) == 1:
        yield batch
        return
    steps, absent = len(batch.calls), batch.absent_by_step()
    shape = steps, len(parts), -1
    inputs, results = batch.inputs.reshape(shape), batch.results.reshape(shape)
    for number, part in enumerate(parts):
        weights, (sent, received) = part.weights, part.recorded.pairs
        arrays = {
            "readers": weights.rows,
            "sources": weights.columns,
            "weights": weights.values,
            "absent": np.flatnonzero(absent[:, part.entries]),
            "sent": sent.ravel(),
            "received": received.ravel(),
            "inputs": inputs[:, number].ravel(),
            "results": results[:, number].ravel(),
        }
        node = part.communicator.roster.members[number].id
        yield batch.model_copy(update={"node": node, **arrays})


class ArrayRecord:
    """Collects the events, and decides which values to keep. `summary` is the run's option."""

    def __init__(
        self,
        timeline: Timeline,
        agents: int,
        settings: AgentSettings,
        sinks: Sequence[Sink],
        summary: bool | None,
    ) -> None:
        self._timeline, self.traffic = timeline, ArrayTraffic(timeline, agents)
        self._setup, self._sinks, self._summary = settings.setup, sinks, summary
        self._events: list[Event] = []
        self._members: dict[str, MemberRecord] = {}
        self._present: list[MemberRecord] = []
        self._mixes: dict[SwarmWiring, Batches] = {}
        self._latest: SwarmMix | None = None
        """It is held back as a member's latest step is."""
        self._has_own_steps = False
        """Whether a member may be holding one."""
        self._installed: Term | None = None
        self._step_bytes = self._last_kept = 0
        self.room = MOST_TRAJECTORY_BYTES if summary is None else 0 if summary else inf
        """The bytes that are left for the positions of swarm-wide calls."""

    def of(self, member: Member, ledger: Ledger) -> MemberRecord:
        count = len(member.names)
        names = member.names if count == 1 else None
        self._events.append(
            NodeJoined(node=member.id, address="", agents=count, names=names, setup=self._setup)
        )
        meter = self.traffic.follow(member, ledger)
        record = MemberRecord(member.id, self._events, ledger, meter, self._drain_mixes)
        return self._members.setdefault(member.id, record)

    def install(self, term: Term) -> None:
        self._installed, roster = term, term.communicator.roster
        self._present = [self._members[member.id] for member in roster.members]
        fields = {"roster": roster.digest, "origin": roster.origin, "epoch": roster.epoch}
        for member in roster.members:
            own = {"node": member.id, "size": roster.size, "indices": roster.indices(member.id)}
            self._events.append(
                RosterInstalled.model_validate(fields | own | {"time": self._timeline.now})
            )

    def begin(self, meeting: Meeting) -> None:
        """Before the first member finishes a call."""
        offer = next(offer for offer in meeting.offers if offer)
        self._add_latest(keep=offer.wiring is None)
        self._enter(meeting.term, meeting.number)
        if offer.wiring is not None:
            self._has_own_steps = True
            meeting.is_kept = self._keeps(meeting.number, 2 * offer.rows.nbytes)

    def mix(self, term: Term, mix: SwarmMix, made_at: float) -> None:
        values = mix.call.values
        self.traffic.mix(made_at, mix.wiring, term.rows, values.nbytes // len(values))
        self._add_latest(keep=False)
        self._enter(term, mix.call.number)
        if self._has_own_steps:
            self._has_own_steps = False
            for member in self._present:
                member.add_latest(keep=False)
        self._latest = mix
        if self._keeps(mix.call.number, 2 * mix.results.nbytes // len(self._present)):
            mix.is_shared = True
            self._add_latest(keep=True)

    def _enter(self, term: Term, number: int) -> None:
        if term is not self._installed:
            self.install(term)
        if number % _CALLS_PER_WRITE == 0:
            self.write()

    def _add_latest(self, *, keep: bool) -> None:
        if (mix := self._latest) is None:
            return
        self._latest, call, wiring = None, mix.call, mix.wiring
        if (batches := self._mixes.get(wiring)) is None:
            batches = self._mixes[wiring] = Batches(self._present[0].node)
        results = mix.compute()[0] if keep and not mix.is_shared else mix.results
        batches.step(wiring.recorded, call, mix.step, mix.turn, results, mix.absent, keep)

    def _drain_mixes(self, *, last: bool = True) -> None:
        if last:
            self._add_latest(keep=True)
        for wiring, batches in self._mixes.items():
            for batch in batches.drain_events():
                assert isinstance(batch, StepBatch)
                self._events += _by_member(batch, wiring.parts)
        self._mixes.clear()

    def _keeps(self, number: int, size: int) -> bool:
        """Keeping a step's values can cost more than taking it, so they get ever further apart."""
        if self._summary is False or not self._last_kept:
            is_kept = True
        elif self._summary or size > _STEP_BYTES:
            is_kept = False
        else:
            is_kept = self._step_bytes + size <= _STEP_BYTES or number >= _SPACING * self._last_kept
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

    def write(self, *, last: bool = False) -> None:
        self._drain_mixes(last=last)
        for member in self._members.values():
            if last:
                member.add_latest(keep=True)
            self._events += member.batches.drain_events()
        events = [*self._events, *self.traffic.drain_events()]
        self._events.clear()
        members = self._members.values() if last else ()
        counts = {each.node: lines for each in members if (lines := each.ledger.lines())}
        for sink in self._sinks:
            sink.write(events, counts)
