"""What a node tells whoever drives it. Each of its inputs returns a list of these."""

from typing import NamedTuple

from .notices import Notice
from .roster import NodeRoster
from .rounds.call import Call


class CallFinished(NamedTuple):
    """The call now has its outcome."""

    call: Call


class RosterChanged(NamedTuple):
    """The node is a member of a newly decided roster."""

    roster: NodeRoster


NodeEvent = CallFinished | RosterChanged | Notice
