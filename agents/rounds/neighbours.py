"""Where an agent picks its neighbours: by default, agent i reads from νi … νi+ν−1.

The strategy's `reads` gives those indices (strategies/debruijn.py), and this file maps them to the
nodes that host them. All that one node sends to another in a round travels as one frame: the rows
that the other needs, each once, in order of channel and then index. Between nodes of one agent
each, a frame is one message of the paper.
"""

from copy import copy
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SwarmError
from ...network.protocol.budgets import RoundBudget, round_budget
from ...network.protocol.messages import Level
from ...strategies.base import Ints, Load, Read, RoundEdges, Strategy
from ...strategies.coo import distinct
from ..roster import NodeRoster
from ..settings import AgentSettings
from .places import Places

Pick = tuple[int, Ints | None]
"""A channel, and the rows to take from it; None for all."""
ROUNDS_KEPT = 256
_NONE = np.empty(0, np.int64)


class RoundSchedule:
    """What one node sends and receives in one round."""

    def __init__(self, strategy: Strategy, t: int, roster: NodeRoster, me: int) -> None:
        owners, links = roster.owners, strategy.links(t)
        is_mine = owners == me
        self._agents, self._block = strategy.agents, is_mine.nonzero()[0]
        sent, received = (is_mine[end].nonzero()[0] for end in (links.senders, links.receivers))
        self.sent = RoundEdges(*(column[sent] for column in links))
        self.received = RoundEdges(*(column[received] for column in links))

        self.sends: list[tuple[list[Pick], list[str]]] = []
        """The rows of each distinct frame, and the addresses that it goes to."""
        self._plan_sends(strategy.all_reads(t), roster, me, is_mine)

        self.expects: dict[int, int] = {}
        """For each node that sends here, the rows in its frame."""
        self.slices: list[tuple[int, int, int]] | None = None
        """Where each input of the update rule lies, if each lies in one piece.

        That is the sending node (or −1 − channel for this node's own rows), first row, and rows.
        """
        self.own_channels = 0
        self.gathers: list[Ints] = []
        """Each input's rows, in a stack of the first `own_channels` channels and the frames."""
        self._plan_reads(strategy.reads(self._block, t), owners, me)

    def _plan_sends(
        self, reads: list[Read], roster: NodeRoster, me: int, is_mine: NDArray[np.bool_]
    ) -> None:
        owners, span, block = roster.owners, self._agents, self._block
        # One integer stands for (node, channel, index), so that one sort orders and merges them.
        readers, rows_read = list[Ints]([_NONE]), list[Ints]([_NONE])
        stride = span * (1 + max([read.channel for read in reads], default=0))
        for read in reads:
            mine = is_mine[read.sources].nonzero()[0]
            readers.append(read.readers[mine])
            sources = read.sources[mine]
            rows_read.append(read.channel * span + sources if read.channel else sources)
        takers = owners[np.concatenate(readers)]
        keys = (takers * stride + np.concatenate(rows_read))[takers != me]
        frames: dict[bytes, tuple[list[Pick], list[str]]] = {}
        for node, rows in _split(distinct(keys), stride):
            if (key := rows.tobytes()) not in frames:
                picks: list[Pick] = [
                    (channel, None if len(some) == len(block) else block.searchsorted(some))
                    for channel, some in _split(rows, span)
                ]
                frames[key] = picks, []
            frames[key][1].append(roster.members[node].address)
        self.sends = list(frames.values())

    def _plan_reads(self, reads: list[Read], owners: Ints, me: int) -> None:
        span, size = self._agents, len(self._block)
        stride = span * (1 + max((read.channel for read in reads), default=0))
        lengths = [len(read.sources) for read in reads]
        sources = np.concatenate([_NONE, *(read.sources for read in reads)])
        channels = np.array([read.channel for read in reads], np.int64).repeat(lengths)
        homes = owners[sources]
        keys, is_far = homes * stride + channels * span + sources, homes != me
        arriving = distinct(keys[is_far])
        self.expects = {node: len(rows) for node, rows in _split(arriving, stride)}
        self.own_channels = 1 + int(np.maximum.reduce(channels[~is_far], initial=0))
        pieces = [(-1 - channel, size) for channel in range(self.own_channels)]
        pieces += self.expects.items()
        local = channels * size + self._block.searchsorted(sources)
        stacked = np.where(is_far, self.own_channels * size + arriving.searchsorted(keys), local)
        self.gathers = [stacked[a:b] for a, b in pairwise(accumulate(lengths, initial=0))]
        slices = [_as_slice(rows, pieces) for rows in self.gathers]
        if None not in slices:
            self.slices = [piece for piece in slices if piece is not None]

    def without(self, silent: NDArray[np.bool_]) -> "RoundSchedule":
        """Its messages, but for those of the agents that `silent` marks."""
        other = copy(self)
        vars(other).pop("load", None)
        other.sent, other.received = (
            RoundEdges(*(column[~silent[links.senders]] for column in links))
            for links in (self.sent, self.received)
        )
        return other

    @cached_property
    def load(self) -> Load:
        """What each of the node's agents sends."""
        rows, size = self._block.searchsorted(self.sent.senders), len(self._block)
        parts = np.bincount(rows, self.sent.parts, size).astype(np.int64)
        return Load(np.bincount(rows, minlength=size), parts)


def _split(keys: Ints, stride: int) -> list[tuple[int, Ints]]:
    """The remainders of sorted keys, by their quotient."""
    if len(keys) == 0:
        return []
    groups, values = np.divmod(keys, stride)
    if (first := groups.item(0)) == groups.item(-1):
        return [(first, values)]
    changes: list[int] = (groups[1:] != groups[:-1]).nonzero()[0].tolist()
    starts = [0, *(last + 1 for last in changes), len(groups)]
    return [(groups.item(start), values[start:end]) for start, end in pairwise(starts)]


def _as_slice(rows: Ints, pieces: list[tuple[int, int]]) -> tuple[int, int, int] | None:
    if len(rows) == 0 or (len(rows) > 1 and (np.diff(rows) != 1).any()):
        return None
    first = int(rows[0])
    for node, size in pieces:
        if first < size:
            return (node, first, len(rows)) if first + len(rows) <= size else None
        first -= size
    return None


class Communicator:
    """A node's place in one roster, as in MPI: its agents' indices, and their neighbours.

    `number` is the node's position in the roster's list of members. `level` says where calls stood
    when these members came together.
    """

    def __init__(
        self, roster: NodeRoster, node: str, settings: AgentSettings, level: Level
    ) -> None:
        self.level = level
        self.roster, self.number = roster, roster.numbers[node]
        self.indices = roster.indices(node)
        self.digest = bytes.fromhex(roster.digest)
        self.settings, self.is_custom = settings, settings.strategy.is_custom
        self.places: Places | None = None
        """Those of the latest move."""
        self._schedules: dict[int, RoundSchedule] = {}
        self._budgets: dict[int, RoundBudget] = {}

    @cached_property
    def strategy(self) -> Strategy:
        """Raises InputError if it cannot run on this many agents."""
        spec, roster = self.settings.averaging, self.roster
        if roster.founders:
            spec = spec.among(roster.names, roster.founders)
        strategy = spec.build(roster.size)
        return strategy if self.places is None else self.places.apply(strategy, roster)

    def moved_to(self, places: Places | None) -> None:
        """From now on, `strategy` has the links of these places."""
        self.places = places
        vars(self).pop("strategy", None)

    def check_strategy(self) -> None:
        try:
            _ = self.strategy
        except InputError as error:
            raise SwarmError(
                f"the swarm now has {self.roster.size} agents, and its strategy cannot run on that "
                f"many: {error}"
            ) from None

    def for_member(self, number: int) -> "Communicator":
        """Another node's place in the roster. It shares the strategy, if that has been built."""
        other = copy(self)
        other.number, other._schedules = number, {}
        other.indices = self.roster.indices(self.roster.members[number].id)
        return other

    def for_step(self, step: Strategy) -> "Communicator":
        """The same place in the roster, with the links of one neighbour step."""
        other = copy(self)
        other.strategy, other._schedules, other._budgets, other.is_custom = step, {}, {}, False
        return other

    def schedule(self, t: int) -> RoundSchedule:
        phase = self.strategy.phase(t)
        if phase not in self._schedules:
            if len(self._schedules) >= ROUNDS_KEPT:
                self._schedules.clear()
            self._schedules[phase] = RoundSchedule(self.strategy, t, self.roster, self.number)
        return self._schedules[phase]

    def round_budget(self, row_bytes: int) -> RoundBudget:
        limits, tolerance = self.settings.limits, self.settings.tolerance
        size = 0 if limits.max_bytes is None else row_bytes
        if size not in self._budgets:
            self._budgets[size] = round_budget(self.strategy, limits, tolerance, size)
        return self._budgets[size]

    def restart_budget(self, row_bytes: int) -> RoundBudget:
        """For the call that was under way when the roster changed.

        All reckon with the most that any agent had spent, so that a limit stops all of them alike.
        """
        limits, tolerance = self.settings.limits, self.settings.tolerance
        return round_budget(self.strategy, limits, tolerance, row_bytes, self.level.spent)
