"""What a leader knows of one node, and the rosters that follow from many of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..network.messages import View
from .roster import Member


@dataclass(slots=True)
class Standing:
    member: Member
    heard_at: float
    serial: int = -1
    view: View | None = None
    ready: bool = False
    """It has answered the latest roll call, and will start no call before the next roster."""
    completed: int = 0
    busy: bool = False
    leaving: bool = False
    probed_at: float = 0.0


class Decision(NamedTuple):
    members: list[Standing]
    leavers: list[Standing]
    completed: int
    holder: Standing | None
    fence: int | None


def latest(nodes: Sequence[Standing]) -> tuple[int, Standing | None]:
    """The latest call that any has finished, and one that has it if another does not."""
    ahead = max(nodes, key=lambda node: node.completed)
    lagging = any(node.completed < ahead.completed and node.busy for node in nodes)
    return ahead.completed, ahead if lagging else None


def decide(members: Sequence[Standing], newcomers: Sequence[Standing]) -> Decision:
    """Who is in the next roster.

    A leaver stays while someone lacks the result of its last call. Newcomers come in only between
    calls. Whoever must wait sets a fence, at which the swarm stops and decides again.
    """
    staying = [node for node in members if not node.leaving]
    behind = min(
        (node.completed for node in members if node.busy and not node.leaving), default=None
    )
    needed = [n for n in members if n.leaving and behind is not None and n.completed > behind]
    kept = staying + needed
    leavers = [n for n in members if n.leaving and (behind is None or n.completed <= behind)]
    if not kept:
        return Decision([], leavers, 0, None, None)
    completed, holder = latest(kept)
    fence = None
    if needed:
        fence = completed
    elif newcomers:
        if behind is None and all(node.completed == completed for node in kept):
            kept += newcomers
        else:
            fence = max(node.completed + node.busy for node in kept)
    return Decision(kept, leavers, completed, holder, fence)


def exactly(nodes: Sequence[Standing], agents: int) -> list[Standing] | None:
    """The earliest nodes that hold just this many agents between them. The first is among them."""
    # Bit n of sums[i] says that some of the nodes from i on hold n agents.
    sums = [1]
    for node in reversed(nodes):
        sums.append(sums[-1] | sums[-1] << len(node.member.names))
    sums.reverse()
    chosen: list[Standing] = []
    for at, node in enumerate(nodes):
        rest = agents - len(node.member.names)
        if rest >= 0 and sums[at + 1] >> rest & 1:
            chosen.append(node)
            agents = rest
        elif at == 0:
            return None
    return chosen
