"""When a group that has no roster yet may draw up its first."""

from collections.abc import Sequence

from .roster import headcount
from .settings import AgentSettings
from .standing import Standing, exactly

_SETTLE = 5.0
_SETTLE_AS_EXPECTED = 3.0
_LISTEN_FIRST = 0.3


def seat_held_for(settings: AgentSettings) -> float:
    return settings.timeout / 3 if settings.settle is None else settings.settle


def founders(
    settings: AgentSettings, nodes: Sequence[Standing], lost: int, still: float, in_doubt: bool
) -> Sequence[Standing] | None:
    """The nodes to start with, or None to wait.

    `lost` agents came and went, and nothing has changed for `still` seconds. `in_doubt` says that
    there are signs of agents out of reach.
    """
    present, wanted = headcount(node.member for node in nodes), settings.agents
    alone = len(nodes) == 1
    if wanted is None:
        settle = min(_SETTLE, settings.timeout / 2) if settings.settle is None else settings.settle
        if present == settings.expect and not in_doubt:
            settle = min(settle, _SETTLE_AS_EXPECTED)
        # A lone agent would return its own position as the mean, and look as if it had succeeded.
        enough = present >= (settings.min_agents or 1) and not (alone and in_doubt)
        return nodes if enough and still >= settle else None
    if present >= wanted:
        # Whatever this process could do alone, there may be a swarm to join or a coordinator.
        may_be_found = settings.multicast or settings.peers or not settings.one_shot
        if alone and may_be_found and still < _LISTEN_FIRST:
            return None
        return exactly(nodes, wanted) if settings.one_shot and present > wanted else nodes
    quorum = settings.min_agents or wanted // 2 + 1
    if present + lost >= wanted and present >= quorum and still >= seat_held_for(settings):
        return nodes
    return None
