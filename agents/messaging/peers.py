"""Whom an agent reads from and may write to, by name, as rosters come and go."""

import contextlib
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from ...errors import InputError
from ...network.protocol.messages import Member
from ...strategies.base import Ints, Strategy
from ...strategies.coo import distinct
from ..errors import listing
from ..roster import NodeRoster
from ..rounds.neighbours import ROUNDS_KEPT, Communicator


class _Wiring(NamedTuple):
    """One agent's links under one roster."""

    neighbours: tuple[str, ...]
    readers: tuple[str, ...]


@lru_cache(maxsize=4)  # simulated agents all ask about the same one
def _all_links(strategy: Strategy) -> tuple[Ints, Ints]:
    """The reader and the sender of every link that some mix has."""
    agents, steps = strategy.agents, strategy.cycle
    if not strategy.has_matrix:
        steps = min(strategy.rounds(strategy.default_tolerance) or ROUNDS_KEPT, ROUNDS_KEPT)
    examples = {strategy.step_phase(t): t for t in range(steps)}.values()
    weights = [strategy.step_weights(np.arange(agents), t) for t in examples]
    pairs = [each.rows.astype(np.int64) * agents + each.columns for each in weights]
    readers, senders = np.divmod(distinct(*pairs), agents)
    return readers[readers != senders], senders[readers != senders]


@lru_cache(maxsize=4)
def _members_by_name(roster: NodeRoster) -> dict[str, Member]:
    return {name: member for member in roster.members for name in member.names}


@lru_cache(maxsize=4)
def _with_names_of(roster: NodeRoster, names: frozenset[str]) -> frozenset[str]:
    """The same object if none is new, so that simulated agents go on sharing one."""
    return names if names.issuperset(roster.names) else names.union(roster.names)


class Peers:
    """Links follow the roster and the latest move. Where there is no wiring, the last ones stand.

    Whoever has once been a reader may be written to, since a program may have kept the name.
    """

    def __init__(self, first: Communicator) -> None:
        self._communicator: Communicator | None = None
        self._places: object = first.places
        self._has_radius = first.settings.strategy.radius is not None
        self.wiring = _Wiring((), ())
        self._readers: dict[str, Member] = {}
        self._members: dict[str, Member] = {}
        self._ever = frozenset[str]()
        """The names in every roster that has been looked at."""
        self.follow(first)

    def follow(self, communicator: Communicator) -> None:
        if communicator is self._communicator and communicator.places is self._places:
            return
        roster, me = communicator.roster, communicator.indices[0]
        if roster.repeated_names:
            name = min(roster.repeated_names)
            raise InputError(f"messages go by names, and several agents are named {name}")
        self._communicator, self._places = communicator, communicator.places
        self._members, self._ever = _members_by_name(roster), _with_names_of(roster, self._ever)
        if roster.size > 1 or self._has_radius:
            with contextlib.suppress(InputError):  # the strategy has no wiring for this roster
                readers, senders = _all_links(communicator.strategy)
                ends: list[list[int]] = [
                    senders[readers == me].tolist(),
                    readers[senders == me].tolist(),
                ]
                self.wiring = _Wiring(*(tuple(roster.names[i] for i in end) for end in ends))
        for name in (*self._readers, *self.wiring.readers):
            if name in self._members:  # a process that restarts has the same name, and another id
                self._readers[name] = self._members[name]

    def readers(self, to: object) -> list[Member]:
        """`to` is a name, or a list of them."""
        if isinstance(to, str):
            return [self._readers.get(to) or self._refuse(to)]
        if not isinstance(to, list | tuple | set | frozenset | np.ndarray):
            self._refuse(to)
        names: list[object] = [*to]  # pyright: ignore[reportUnknownVariableType]
        members = [
            (isinstance(name, str) and self._readers.get(name)) or self._refuse(name)
            for name in names
        ]
        return list({member.id: member for member in members}.values())

    def _refuse(self, name: object) -> NoReturn:
        known = listing([repr(each) for each in self.wiring.readers]) or "none"
        raise InputError(f"{name!r:.60} is no reader of this agent: its readers are {known}")

    def check_sender(self, name: object) -> None:
        if not isinstance(name, str) or name not in self._ever:
            known = listing([repr(each) for each in self.wiring.neighbours]) or "none"
            raise InputError(f"no agent is named {name!r:.60}: this one's neighbours are {known}")

    def may_send(self, sender: str | None) -> bool:
        """Whether this agent, or any if it is None, is still there to send."""
        if sender is not None:
            return sender in self._members
        if self._has_radius:  # anyone may have been near, and may still write
            return len(self._members) > 1
        return any(name in self._members for name in self.wiring.neighbours)
