"""The steps that a node takes in its swarm. Each is logged at DEBUG, and tests follow them."""

from dataclasses import dataclass

from ...errors import SwarmError
from ...network.protocol.messages import Ballot
from ..roster import NodeRoster


class Step:
    """The base of them all."""


@dataclass
class SeeksLeader(Step):
    """It has no roster, and has given up the node that it followed."""


@dataclass
class Applies(Step):
    """It has no roster, and now follows the node at this address."""

    address: str


@dataclass
class Campaigns(Step):
    """It leads a new ballot."""

    ballot: Ballot


@dataclass
class Promises(Step):
    """It has promised a ballot to the member of this name."""

    ballot: Ballot
    proposer: str


@dataclass
class Accepts(Step):
    """It has accepted the proposal of a ballot."""

    ballot: Ballot


@dataclass(repr=False)
class Installs(Step):
    """It has learnt of a decided roster, which may lack it."""

    roster: NodeRoster

    def __repr__(self) -> str:
        return f"Installs(roster {self.roster.epoch}: {self.roster})"


@dataclass
class GivesUpFirstRoster(Step):
    """That roster can never have a quorum, so it looks for a swarm again."""


@dataclass
class WantsToLeave(Step):
    """Its caller has finished."""


@dataclass
class StopsWaitingToLeave(Step):
    """It will leave without waiting for the others to reach its last call."""


@dataclass
class WasSuspended(Step):
    """It was stopped for so long that the swarm may have gone on without it."""


@dataclass
class Exits(Step):
    """It takes no more part."""

    error: SwarmError | None
