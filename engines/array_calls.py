"""One call of a program on the array engine: what each member brings, and what it gets."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..agents.errors import refused
from ..agents.rounds.base import mismatch
from ..agents.rounds.call import Call
from ..agents.rounds.neighbours import Communicator
from ..agents.rounds.outcome import Outcome, StepInputs
from ..agents.rounds.silence import learn_form, silence_signature, unknown_form
from ..agents.rounds.step_order import Absent, combine, offered_rows
from ..network.protocol.budgets import RoundBudget
from ..network.protocol.messages import Failure
from ..network.protocol.wire import (
    DATA_HEADER_SIZE,
    OVERFLOW_RISK,
    STEPS,
    signature_difference,
)
from ..strategies.base import Floats, Load
from ..strategies.channel import ChannelEnd
from .array import LikeRounds, Trajectory, step_all, traffic_of
from .array_rosters import MemberSteps, MemberWiring, RoundLoad, Term


class Offer:
    """What one member brings to a call. `wiring` is None for a swarm-wide call."""

    __slots__ = (
        *("arrivals", "call", "communicator", "failure", "kind", "rows", "step", "time", "turn"),
        "wiring",
    )

    def __init__(self, call: Call, steps: MemberSteps, time: float) -> None:
        self.call, self.communicator, self.time = call, steps.communicator, time
        self.arrivals: dict[int, float] | None = None
        """By member, when its step's messages are there. None if each takes the same delay."""
        self.rows = rows = call.start
        """What its readers get."""
        self.failure: Failure | None = None
        """Why it sends nothing."""
        self.wiring: MemberWiring | None = None
        self.step = self.turn = 0
        if call.request in STEPS:
            steps.catch_up()
            self.step, self.turn, (_, wiring), end = steps.take(call)
            self.wiring, self.rows = wiring, offered_rows(rows, end)
            call.sent, self.failure = wiring.cost(self.rows.nbytes // len(rows))
            if call.is_silent:
                call.sent = ()
        self.kind = call.signature | OVERFLOW_RISK
        """Offers of different kinds do not match."""
        if call.refusal and (place := self.communicator).roster.size > call.most_agents:
            name = place.roster.members[place.number].label(0)
            call.sent, self.failure = (), refused(call.number, name, call.refusal)

    def failure_among(self, inputs: Sequence["Offer"]) -> Failure | None:
        """Why its call fails, if it depends on these offers."""
        found = self.failure
        for other in inputs:
            failure = other.failure
            if found is None and failure is None:
                failure = self._mismatch_with(other)
            if failure is not None and (found is None or failure.outranks(found)):
                found = failure
        return found

    def _mismatch_with(self, other: "Offer") -> Failure | None:
        call, theirs, sender = self.call, other.call.signature, other.communicator.number
        if other.call.is_silent:
            theirs = silence_signature(other.call)
            if call.request == "exchange" and theirs == silence_signature(call):
                return None
        elif call.lacks_form:
            if not learn_form(call, theirs, other.call.values[0].nbytes):
                return unknown_form(call.number, self.communicator, sender)
            self.kind, self.rows = other.kind, call.values
            return None
        elif other.kind == self.kind:
            return None
        difference = signature_difference(call.signature, theirs)
        return mismatch(call.number, call, self.communicator, sender, difference)

    def failed(self, failure: Failure) -> Outcome:
        return Outcome(self.communicator, self.call.values, 0, failure, False)


class Meeting:
    """One call, for all the members of its term."""

    __slots__ = (
        *("awaiting", "count", "fresh", "is_kept", "is_plain", "number", "offers", "swarm_wide"),
        *("_stream", "term"),
    )

    def __init__(self, number: int, term: Term) -> None:
        self.number, self.term = number, term
        self.offers: list[Offer | None] = [None] * len(term.members)
        self.count = 0
        self._stream: tuple[str, bool] | None = None
        """That of the first offer, and whether it is swarm-wide."""
        self.fresh: list[Offer] = []
        """Offers that may now have all their inputs."""
        self.awaiting: dict[int, list[Offer]] = {}
        """By member, the steps that wait for its offer."""
        self.swarm_wide: list[Offer] = []
        """Offers that wait for every member's."""
        self.is_plain = True
        """Whether all the offers so far are alike, and none has failed or been looked at."""
        self.is_kept: bool | None = None
        """Whether the record keeps its values, once that is decided."""

    def add(self, offer: Offer) -> None:
        member, fresh = offer.communicator.number, self.fresh
        self.offers[member] = offer
        self.count += 1
        fresh.append(offer)
        call = offer.call
        if self._stream is None:
            self._stream = call.stream, offer.wiring is None
        if self._stream != (call.stream, offer.wiring is None):
            self.term.is_in_step = False
        first = fresh[0]
        is_alike = (offer.kind, offer.step, offer.time) == (first.kind, first.step, first.time)
        if not is_alike or offer.failure or call.is_silent:
            self.is_plain = False
        if self.awaiting:
            fresh += self.awaiting.pop(member, ())

    def present(self, members: Sequence[int] | None = None) -> list[Offer]:
        offers = self.offers if members is None else [self.offers[member] for member in members]
        return [offer for offer in offers if offer is not None]


def _stacked(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def take_step(meeting: Meeting, readers: Sequence[Offer]) -> Iterator[Outcome]:
    """One product for these offers, which are of one kind, in order, and have their inputs."""
    results, absent = _step_results(meeting, readers)
    is_mix, row, entry = readers[0].call.request == "mix", 0, 0
    count = len(readers[0].rows)
    for offer in readers:
        assert offer.wiring is not None
        weights, lacking, kept = offer.wiring.weights, None, None
        if absent is not None or not is_mix:
            entries = slice(entry, entry := entry + len(weights.values))
            lacking = None if absent is None else absent[entries]
            kept = None if is_mix else results[entries]
        values = results[row : (row := row + count)] if is_mix else offer.call.values
        inputs = StepInputs(offer.step, weights, lacking, kept)
        yield Outcome(offer.communicator, values, 1, None, False, False, inputs)


def _step_results(meeting: Meeting, readers: Sequence[Offer]) -> tuple[Floats, Absent]:
    first, term = readers[0], meeting.term
    assert first.wiring is not None
    wiring, spec, request = first.wiring.swarm, term.settings.strategy, first.call.request
    own, draw = _stacked([offer.call.start for offer in readers]), term.level + first.step
    if len(readers) == len(meeting.offers):
        offered = _stacked([offer.rows for offer in readers]) if spec.channel else own
        absent = None
        if any(silent := [offer.call.is_silent for offer in readers]):
            absent = np.array(silent)[term.communicator.roster.owners[wiring.weights.columns]]
        return wiring.step_all(request, own, offered, draw, absent)
    indices = np.array([offer.communicator.number for offer in readers])  # each is one agent
    weights, end = wiring.weights.only(indices), None
    if spec.channel:
        end = ChannelEnd(spec.channel, spec.seed, indices)
    senders: list[int] = weights.columns.tolist()
    offers = (meeting.offers[sender] for sender in senders)
    inputs = [None if offer is None or offer.call.is_silent else offer for offer in offers]
    rows = np.concatenate([own[:0], *((offer or first).rows for offer in inputs)])
    absent = np.array([offer is None for offer in inputs]) if None in inputs else None
    return combine(request, weights, indices, own, rows, absent, end, draw)


class SwarmMix:
    """A mix that all the members took as one call. Only for a channel without `lag`."""

    __slots__ = ("_draw", "absent", "call", "is_shared", "results", "step", "turn", "wiring")

    def __init__(self, call: Call, first: MemberSteps) -> None:
        self.call = call
        self.step, self.turn, part = first.take_for_all(call)
        self.wiring, self._draw = part.swarm, first.term.level + self.step
        self.results, self.absent = self.compute()
        self.is_shared = len(first.term.members) > 1
        """Whether `results` has other users than one program, which may otherwise write to it."""

    def compute(self) -> tuple[Floats, Absent]:
        wiring, own = self.wiring, self.call.values
        return wiring.step_all("mix", own, offered_rows(own, wiring.end), self._draw)

    def call_of(self, member: int) -> tuple[Call, Outcome]:
        """As it would have been, had the member made it by itself."""
        wiring, whole = self.wiring.parts[member], self.call
        call = Call(whole.values[wiring.rows], whole.shape, "mix")
        call.number, (call.sent, _) = whole.number, wiring.cost(whole.values[0].nbytes)
        absent = None if self.absent is None else self.absent[wiring.entries]
        inputs = StepInputs(self.step, wiring.weights, absent, None)
        values = self.results[wiring.rows]
        return call, Outcome(wiring.communicator, values, 1, None, False, inputs=inputs)


class SwarmResult(NamedTuple):
    """How a swarm-wide call went. One whose offers do not match has no `trajectory`."""

    outcomes: list[Outcome]
    rounds: int
    trajectory: Trajectory | None
    traffic: list[LikeRounds]


def take_average(meeting: Meeting, offers: Sequence[Offer], room: float | None) -> SwarmResult:
    """A mean, sum, min or max. `room` is the bytes that a record has for its positions."""
    first, place = offers[0], offers[0].communicator
    if len(offers) < len(meeting.offers) or any(o.failure or o.kind != first.kind for o in offers):
        return _failed_average(meeting, offers)
    start, request = _stacked([offer.rows for offer in offers]), first.call.request
    operation = request if request in ("sum", "min", "max") else "mean"
    swarm = place.strategy.start(np.arange(len(start)), start, operation)
    rounds, breach, is_exact = place.round_budget(swarm.channels[0][0].nbytes)
    fits = room is not None and (rounds + 1) * start.nbytes <= room
    keep = "nothing" if room is None else "positions" if fits else "extremes"
    trajectory = step_all(place.strategy, swarm, rounds, keep)
    traffic = list(traffic_of(place.strategy, trajectory.row_bytes))
    _charge(offers, traffic)
    failure, rounds = breach and Failure(breach=breach), trajectory.rounds
    finals = trajectory.final.reshape(len(offers), len(first.rows), -1)
    outcomes = [
        Outcome(offer.communicator, final, rounds, failure, is_exact and not trajectory.diverged)
        for offer, final in zip(offers, finals, strict=True)
    ]
    return SwarmResult(outcomes, rounds, trajectory, traffic)


def take_move(meeting: Meeting, offers: Sequence[Offer]) -> list[Outcome]:
    """There is no network to sense, so a move takes no time and no message."""
    first = offers[0]
    if len(offers) < len(meeting.offers) or any(o.failure or o.kind != first.kind for o in offers):
        causes = _causes(meeting.present())
        return [offer.failed(offer.failure_among(causes) or _not_made(meeting)) for offer in offers]
    places = _stacked([offer.rows for offer in offers]).reshape(1, -1)
    return [Outcome(offer.communicator, places, 0, None, True) for offer in offers]


def _causes(everyone: list[Offer]) -> list[Offer]:
    """One offer of each kind and failure will do to find what is wrong."""
    return list({(o.kind, o.failure): o for o in reversed(everyone)}.values())[::-1]


def _not_made(meeting: Meeting) -> Failure:
    return Failure(mismatch=f"call {meeting.number} does not match: others took it as a step")


def _failed_average(meeting: Meeting, offers: Sequence[Offer]) -> SwarmResult:
    place = offers[0].communicator
    row_bytes = max(offer.rows[0].nbytes for offer in offers)
    budget = place.round_budget(place.strategy.offer_bytes(row_bytes))
    causes = _causes(meeting.present())
    outcomes: list[Outcome] = []
    for offer in offers:
        failure = Failure(breach=budget.breach) if budget.breach else offer.failure_among(causes)
        outcomes.append(offer.failed(failure or _not_made(meeting)))
    traffic = list(_sent_before_failing(place, offers, budget))
    _charge(offers, traffic)
    return SwarmResult(outcomes, budget.rounds, None, traffic)


def _sent_before_failing(
    place: Communicator, offers: Sequence[Offer], budget: RoundBudget
) -> Iterator[LikeRounds]:
    """An agent sends data until it reads from one that sends none, or data of another kind."""
    strategy = place.strategy
    sends = np.zeros(strategy.agents, bool)
    kinds, sizes = np.zeros(strategy.agents, np.uint64), np.zeros(strategy.agents, np.int64)
    for offer in offers:
        indices = offer.communicator.indices
        sends[indices], kinds[indices] = offer.failure is None, offer.kind
        sizes[indices] = strategy.offer_bytes(offer.rows[0].nbytes)
    for t in range(budget.rounds):
        senders, receivers, parts = strategy.links(t)
        if not sends.any():
            return
        if (sent := sends[senders]).any():
            payloads = parts[sent] * sizes[senders[sent]]
            yield LikeRounds(t, 1, senders[sent], receivers[sent], DATA_HEADER_SIZE + payloads)
        sends[receivers[~sent | (kinds[senders] != kinds[receivers])]] = False


def _charge(offers: Sequence[Offer], traffic: Sequence[LikeRounds]) -> None:
    """Tell each call what its agents sent, as messages whose parts are single bytes."""
    agents = offers[0].communicator.roster.size
    messages, size = np.zeros((2, agents), np.int64)
    for each in traffic:
        messages += each.rounds * np.bincount(each.senders, minlength=agents)
        size += each.rounds * np.bincount(each.senders, each.sizes, agents).astype(np.int64)
    parts = size - DATA_HEADER_SIZE * messages
    for offer in offers:
        indices = offer.communicator.indices
        offer.call.sent = [(RoundLoad(Load(messages[indices], parts[indices])), 1)]
