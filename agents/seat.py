"""A node's place in a roster: its agents' indices, and what goes where in each round.

All that one node sends to another in a round travels as one frame: the rows that the other needs,
each once, in order of channel and then index. For a node with one agent, a frame is a message.
"""

from functools import cached_property

import numpy as np

from ..network.limits import Horizon, horizon
from ..network.wire import DATA, VOID, prefix
from ..strategies.base import Floats, Ints, Links, Load, Strategy
from .roster import Roster
from .script import ROUNDS_KEPT, Script
from .settings import AgentSettings

Pick = tuple[int, Ints | None]
"""A channel, and the rows to take from it; None for all."""
_SCRIPTS_KEPT = 256
_SLACK = 64
_NONE = np.empty(0, np.int64)


class Route:
    """One round's traffic for one node."""

    def __init__(self, seat: "Seat", t: int) -> None:
        strategy, owners, me = seat.strategy, seat.roster.owners, seat.number
        self._agents, self._block = strategy.agents, seat.indices
        links = strategy.links(t)
        self.sent = Links(*(column[owners[links.senders] == me] for column in links))
        self.received = Links(*(column[owners[links.receivers] == me] for column in links))

        self.sends: list[tuple[list[Pick], list[str]]] = []
        """The rows of each distinct frame, and the addresses that it goes to."""
        self._plan_sends(seat, t)

        self.expects: dict[int, int] = {}
        """For each node that sends here, the rows in its frame."""
        self.slices: list[tuple[int, int, int]] | None = None
        """If each input lies in one piece: its node (−1 − channel if local), first row and rows."""
        self.own_channels = 0
        self.gathers: list[Ints] = []
        """Otherwise: each input's rows in the local channels and the frames, stacked."""
        self._plan_reads(seat, t)

    def _plan_sends(self, seat: "Seat", t: int) -> None:
        owners, span = seat.roster.owners, self._agents
        wanted = [_NONE]
        reads = seat.strategy.all_reads(t)
        stride = span * (1 + max((read.channel for read in reads), default=0))
        for read in reads:
            takers = owners[read.readers]
            away = (owners[read.sources] == seat.number) & (takers != seat.number)
            wanted.append(takers[away] * stride + read.channel * span + read.sources[away])
        nodes, keys = np.divmod(np.unique(np.concatenate(wanted)), stride)
        frames: dict[bytes, tuple[list[Pick], list[str]]] = {}
        for node, rows in _split(nodes, keys):
            picks: list[Pick] = [
                (channel, None if len(some) == len(self._block) else self._block.searchsorted(some))
                for channel, some in _split(*np.divmod(rows, span))
            ]
            frames.setdefault(rows.tobytes(), (picks, []))[1].append(
                seat.roster.members[node].address
            )
        self.sends = list(frames.values())

    def _plan_reads(self, seat: "Seat", t: int) -> None:
        owners, span, size = seat.roster.owners, self._agents, len(self._block)
        reads = seat.strategy.reads(self._block, t)
        stride = span * (1 + max((read.channel for read in reads), default=0))
        homes = [owners[read.sources] for read in reads]
        keys = [
            home * stride + read.channel * span + read.sources
            for read, home in zip(reads, homes, strict=True)
        ]
        far = [key[home != seat.number] for key, home in zip(keys, homes, strict=True)]
        arriving = np.unique(np.concatenate([_NONE, *far]))
        self.expects = {node: len(rows) for node, rows in _split(arriving // stride, arriving)}
        self.own_channels = 1 + max(
            (
                r.channel
                for r, home in zip(reads, homes, strict=True)
                if (home == seat.number).any()
            ),
            default=0,
        )
        pieces = [(-1 - channel, size) for channel in range(self.own_channels)]
        pieces += self.expects.items()
        for read, home, key in zip(reads, homes, keys, strict=True):
            local = read.channel * size + self._block.searchsorted(read.sources)
            remote = self.own_channels * size + arriving.searchsorted(key)
            self.gathers.append(np.where(home == seat.number, local, remote))
        slices = [_as_slice(rows, pieces) for rows in self.gathers]
        if None not in slices:
            self.slices = [piece for piece in slices if piece is not None]

    @cached_property
    def load(self) -> Load:
        """What each of the node's agents sends."""
        rows, size = self._block.searchsorted(self.sent.senders), len(self._block)
        parts = np.bincount(rows, self.sent.parts, size).astype(np.int64)
        return Load(np.bincount(rows, minlength=size), parts)


def _split(groups: Ints, values: Ints) -> list[tuple[int, Ints]]:
    """Values by group, where `groups` is sorted."""
    names, starts = np.unique(groups, return_index=True)
    return list(zip(names.tolist(), np.split(values, starts[1:]), strict=False))


def _as_slice(rows: Ints, pieces: list[tuple[int, int]]) -> tuple[int, int, int] | None:
    if len(rows) == 0 or (np.diff(rows) != 1).any():
        return None
    first = int(rows[0])
    for node, size in pieces:
        if first < size:
            return (node, first, len(rows)) if first + len(rows) <= size else None
        first -= size
    return None


class Seat:
    def __init__(self, roster: Roster, node: str, settings: AgentSettings, tag: int) -> None:
        self.roster, self.number = roster, roster.numbers[node]
        self.indices = roster.indices(node)
        self.settings, self.is_custom = settings, settings.strategy.is_custom
        digest = bytes.fromhex(roster.digest)
        self.head, self.void_head = prefix(DATA, tag) + digest, prefix(VOID, tag) + digest
        self.rounds_kept = roster.size + _SLACK * self.is_custom
        """On fixed wiring a reader is never more rounds behind than the longest path is long."""
        self._strategy: Strategy | None = None
        self._routes: dict[int, Route] = {}
        self._horizons: dict[int, Horizon] = {}
        self._scripts: dict[tuple[int, tuple[int, ...]], Script] = {}

    @property
    def strategy(self) -> Strategy:
        """Raises InputError if it cannot run on this many agents."""
        if self._strategy is None:
            self._strategy = self.settings.strategy.build(self.roster.size)
        return self._strategy

    def route(self, t: int) -> Route:
        phase = self.strategy.phase(t)
        if phase not in self._routes:
            if len(self._routes) >= ROUNDS_KEPT:
                self._routes.clear()
            self._routes[phase] = Route(self, t)
        return self._routes[phase]

    def horizon(self, row_bytes: int) -> Horizon:
        settings = self.settings
        size = 0 if settings.limits.max_bytes is None else row_bytes
        if size not in self._horizons:
            self._horizons[size] = horizon(self.strategy, settings.limits, settings.tolerance, size)
        return self._horizons[size]

    def script(self, form: int, shape: tuple[int, ...], channel: Floats) -> Script:
        script = self._scripts.get((form, shape))
        if script is None:
            if len(self._scripts) >= _SCRIPTS_KEPT:
                self._scripts.clear()
            script = self._scripts[form, shape] = Script(self, form, channel)
        return script
