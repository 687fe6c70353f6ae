"""The rosters and the wiring of programs on the array engine.

A *member* is a process: one agent, or for a vectorized program all of them. Members are numbered in
the order of their rows, so that each has one run of indices.
"""

import contextlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..agents.roster import NodeRoster
from ..agents.rounds.call import Call, Sent
from ..agents.rounds.neighbours import ROUNDS_KEPT, Communicator
from ..agents.rounds.step_order import Absent, StepOrder, combine, mixed
from ..agents.settings import AgentSettings
from ..agents.telemetry.batches import StepWiring
from ..errors import InputError, SwarmError
from ..network.protocol.messages import Failure, Level, Member
from ..strategies.base import Floats, Ints, Load, RoundEdges, Strategy
from ..strategies.channel import ChannelEnd
from ..strategies.coo import CooMatrix


class _RowRoster(NodeRoster):
    """A roster whose members are in order already, which saves sorting their names."""

    def keeping(self, members: Sequence[Member], epoch: int) -> "_RowRoster":
        """A later roster. There may be one for each agent that ends, so it must be cheap to make.

        An epoch has one roster, so the digest need not cover all the members.
        """
        leader = members[0]
        later = _RowRoster(epoch, epoch, self.origin, leader.id, [leader], self.digest)
        later.members, later.size = tuple(members), len(members) * len(leader.names)
        later.numbers = dict(zip(map(attrgetter("id"), members), range(len(members)), strict=True))
        return later

    @cached_property
    def repeated_names(self) -> frozenset[str]:
        """None, as names are rows."""
        return frozenset()

    @cached_property
    def owners(self) -> Ints:
        return np.arange(len(self.members)).repeat(len(self.members[0].names))

    def indices(self, node: str) -> Ints:
        count = len(self.members[0].names)
        return self.numbers[node] * count + np.arange(count)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(chain.from_iterable(map(attrgetter("names"), self.members)))


class Term:
    """The members between two departures. Calls up to `level` belong to earlier terms."""

    def __init__(
        self, settings: AgentSettings, members: Sequence[Member], level: int, before: "Term | None"
    ) -> None:
        self.settings, self.members, self.level = settings, members, level
        self.epoch: int = before.epoch + 1 if before else 1
        self._first: _RowRoster = (
            before._first if before else _RowRoster(1, 1, "", members[0].id, members, "")
        )
        self.next: Term | None = None
        self.mixes: dict[str, int] = {}
        """By stream, the mixes that all its members took as one call."""
        self.latest_mix: tuple[int, float] = 0, 0.0
        """The number of the latest of those, and when it ended."""
        self.is_in_step = True
        """Whether its members have all counted their steps alike."""
        self._wirings: dict[Strategy, SwarmWiring] = {}

    @cached_property
    def communicator(self) -> Communicator:
        """The first member's. A term in which nobody calls or looks needs none."""
        first, leader = self._first, self.members[0].id
        roster = first if self.epoch == 1 else first.keeping(self.members, self.epoch)
        if self.settings.strategy.keeps_nodes:
            roster.founders = first.names
        communicator = Communicator(roster, leader, self.settings, Level(completed=self.level))
        with contextlib.suppress(InputError):  # it cannot run on this roster: a call will say so
            _ = communicator.strategy
        return communicator

    @cached_property
    def rows(self) -> Ints:
        """By index, each agent's row in the positions."""
        firsts = np.array([member.names[0] for member in self.members], np.int64)
        return (firsts[:, None] + np.arange(len(self.members[0].names))).ravel()

    @cached_property
    def has_strategy(self) -> bool:
        """Whether the strategy can run on these members."""
        try:
            self.communicator.check_strategy()
        except SwarmError:
            return False
        return True

    def communicator_of(self, member: Member) -> Communicator:
        return self.communicator.for_member(self.communicator.roster.numbers[member.id])

    def forget_wirings(self) -> None:
        """After a move, whose links replace all earlier ones."""
        self._wirings.clear()

    def wiring(self, step: Strategy) -> "SwarmWiring":
        if step not in self._wirings:
            if len(self._wirings) >= ROUNDS_KEPT:
                self._wirings.clear()
            self._wirings[step] = SwarmWiring(step, self.communicator.for_step(step))
        return self._wirings[step]


class RoundLoad(NamedTuple):
    """A round as a ledger notes it. Its wiring would keep far more in memory."""

    load: Load


class SwarmWiring:
    """One phase of the neighbour steps, for the whole swarm."""

    def __init__(self, step: Strategy, communicator: Communicator) -> None:
        self.step, self.round_budget = step, communicator.round_budget
        self.indices, self._communicator = np.arange(step.agents), communicator
        self.parts: list[MemberWiring] = []
        """Each member's, once they have mixed as one."""
        self.weights = step.weights(self.indices, 0)
        spec = communicator.settings.strategy
        self.end = (channel := spec.channel) and ChannelEnd(channel, spec.seed, self.indices)
        self._reads_own_rows = not (channel and (channel.drop or channel.lag or channel.quantize))

    @cached_property
    def _matrix(self):
        from scipy.sparse import csr_array

        # The entries keep their order, so that each sum has the bits that an agent would get.
        weights, size = self.weights, self.weights.size
        starts = weights.rows.searchsorted(np.arange(size + 1))
        return csr_array((weights.values, weights.columns, starts), shape=(size, size))

    def step_all(
        self, request: str, own: Floats, offered: Floats, draw: int, absent: Absent = None
    ) -> tuple[Floats, Absent]:
        """`combine`, for every agent."""
        if request == "mix" and self._reads_own_rows:
            return mixed(np.asarray(self._matrix @ own), own, self.end, draw), None
        rows = offered.take(self.weights.columns, 0)
        return combine(request, self.weights, self.indices, own, rows, absent, self.end, draw)

    @cached_property
    def load(self) -> Load:
        return self.step.load(0)

    @cached_property
    def _by_sender(self) -> RoundEdges:
        links = self.step.links(0)
        order = links.senders.argsort(kind="stable")
        return RoundEdges(*(column[order] for column in links))

    @cached_property
    def recorded(self) -> StepWiring:
        """As if one node held every agent."""
        place, links = self._communicator, self.step.links(0)
        return StepWiring(
            place.roster.digest, place.level.completed, self.indices, self.weights, links, links
        )

    def links_of(self, indices: Ints) -> tuple[RoundEdges, RoundEdges]:
        """The messages that one member sends, and those that it receives."""
        links = self.step.links(0)
        if len(indices) == len(self.indices):
            return links, links
        ends = indices[0], indices[-1] + 1
        sent = slice(*self._by_sender.senders.searchsorted(ends))
        received = slice(*links.receivers.searchsorted(ends))
        return (
            RoundEdges(*(column[sent] for column in self._by_sender)),
            RoundEdges(*(column[received] for column in links)),
        )


class MemberWiring:
    """One member's part of a `SwarmWiring`."""

    def __init__(self, swarm: SwarmWiring, communicator: Communicator, weights: CooMatrix) -> None:
        self.swarm, self.communicator, self.weights = swarm, communicator, weights
        first, last = communicator.indices[[0, -1]].tolist()
        self.rows = slice(first, last + 1)
        self.entries = slice(*swarm.weights.rows.searchsorted([first, last + 1]).tolist())
        """Its part of the swarm's weights."""
        self.variants: dict[Hashable, StepWiring] = {}
        """`recorded`, for steps that lacked an input. Those with the same object are batched."""
        self._costs: dict[int, tuple[Sent, Failure | None]] = {}

    def add_variant(self, key: Hashable, variant: StepWiring) -> None:
        if len(self.variants) >= ROUNDS_KEPT:
            self.variants.clear()
        self.variants[key] = variant

    @cached_property
    def round(self) -> RoundLoad:
        return RoundLoad(Load(*(column[self.rows] for column in self.swarm.load)))

    def cost(self, row_bytes: int) -> tuple[Sent, Failure | None]:
        """What a step with rows of this size sends, or the limit that stops it."""
        if (cost := self._costs.get(row_bytes)) is None:
            breach = self.swarm.round_budget(row_bytes).breach
            cost = ((), Failure(breach=breach)) if breach else ([(self.round, row_bytes)], None)
            self._costs[row_bytes] = cost
        return cost

    @cached_property
    def senders(self) -> list[int]:
        """The members that it reads from, itself among them."""
        owners = self.communicator.roster.owners[self.weights.columns]
        return sorted({self.communicator.number, *owners.tolist()})

    @cached_property
    def readers(self) -> list[Member]:
        """The other members that read from it."""
        roster, me = self.communicator.roster, self.communicator.number
        numbers: set[int] = set(roster.owners[self.recorded.sent.receivers].tolist())
        return [roster.members[number] for number in sorted(numbers - {me})]

    @cached_property
    def recorded(self) -> StepWiring:
        """For a step that had all its inputs."""
        place = self.communicator
        links = self.swarm.links_of(place.indices)
        return StepWiring(
            place.roster.digest, place.level.completed, place.indices, self.weights, *links
        )


class MemberSteps(StepOrder[MemberWiring]):
    """A member's neighbour steps in one term."""

    def __init__(self, term: Term, member: Member) -> None:
        super().__init__(term.communicator_of(member))
        self.term, self._counted = term, dict[str, int]()

    def catch_up(self) -> None:
        """Count the term's `mixes`, before a step of its own."""
        if self._counted != (mixes := self.term.mixes):
            for stream, count in mixes.items():
                self.count(stream, count - self._counted.get(stream, 0))
            self._counted = dict(mixes)

    def take_for_all(self, call: Call) -> tuple[int, int, MemberWiring]:
        """For the term's first member, which is therefore never behind."""
        step, turn, (_, wiring), _ = self.take(call)
        count = self._counted.get(call.stream, 0) + 1
        self._counted[call.stream] = self.term.mixes[call.stream] = count
        return step, turn, wiring

    def _wire(self, step: Strategy, weights: CooMatrix) -> MemberWiring:
        return MemberWiring(self.term.wiring(step), self.communicator, weights)
