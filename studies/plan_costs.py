"""What a strategy will send, worked out without running it, and the degrees worth considering.

Messages are not simply ν per round: unless N is a power of ν, the last round may need fewer slots,
and may load some agents more than others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..errors import InputError
from ..network.protocol.budgets import message_bytes
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..strategies.base import Strategy
from ..strategies.complete import Complete
from ..strategies.debruijn import DeBruijn
from ..strategies.exponential import Exponential
from ..wording import option_name
from .plan_traffic import SteadyTraffic

_MOST_DEGREE = 10**6
SEARCHED: dict[str, type[DeBruijn | Exponential]] = {
    "debruijn": DeBruijn,
    "exponential": Exponential,
}


@dataclass(frozen=True)
class PlanChoice:
    """One strategy at one degree. Figures per agent are those of the busiest."""

    strategy: str
    degree: int
    rounds: int
    messages_per_agent: int
    bytes_per_agent: int
    total_messages: int
    links: int
    """Ordered pairs of agents that carry a message."""
    fixed_links: bool
    """Whether no later round needs a link that the first did not use."""
    steady: SteadyTraffic | None = None
    """For a plan with a budget, a patience, a rate of calls or a duration."""


def cost_of(strategy: Strategy, row_bytes: int, tolerance: float | None = None) -> PlanChoice:
    rounds = strategy.rounds(tolerance or strategy.default_tolerance)
    if rounds is None:
        raise InputError(
            f"strategy {strategy.name} does not say how many rounds it takes, so it cannot be "
            "planned: define rounds(), or measure it with `deadbeat sweep`"
        )
    load, total, links, first = strategy.totals(rounds)
    most = int(load.messages.max())
    size = int(message_bytes(load, strategy.offer_bytes(row_bytes)).max())
    return PlanChoice(
        strategy.name, strategy.degree, rounds, most, size, total, links, links == first
    )


def cost_at(name: str, agents: int, degree: int, row_bytes: int) -> PlanChoice:
    """For de Bruijn or exponential wiring. With degree N, either is the complete graph."""
    if degree >= agents:
        return replace(cost_of(Complete(agents), row_bytes), strategy=name)
    if degree > _MOST_DEGREE:
        raise InputError(
            f"{option_name('degree')} must be at most {_MOST_DEGREE:,}, or else all {agents:,} "
            "agents"
        )
    return cost_of(SEARCHED[name](agents, degree), row_bytes)


def least_degree(agents: int, rounds: int) -> int:
    """The least ν ≥ 2 with ν^rounds ≥ agents."""
    degree = max(2, int(agents ** (1 / rounds)) - 1)
    while degree**rounds < agents:
        degree += 1
    return degree


def frontier(name: str, agents: int, row_bytes: int) -> Iterator[PlanChoice]:
    """Every degree that no lower one matches in rounds, messages and bytes all at once.

    The least degree for k rounds is not always the cheapest: a higher one may divide N, or spread
    the last round more evenly. But the mean agent sends at least (k−1)ν + N/νᵏ⁻¹ − k messages,
    which grows with ν, so the search for each k ends soon.
    """
    for rounds in range(max(1, (agents - 1).bit_length()), 1, -1):
        kept: list[PlanChoice] = []
        for degree in range(least_degree(agents, rounds), least_degree(agents, rounds - 1)):
            floor = (rounds - 1) * degree + agents // degree ** (rounds - 1) - rounds
            if _matched(kept, floor, floor * (DATA_HEADER_SIZE + row_bytes)):
                break
            choice = cost_at(name, agents, degree, row_bytes)
            if not _matched(kept, choice.messages_per_agent, choice.bytes_per_agent):
                kept.append(choice)
        yield from kept
    yield cost_at(name, agents, agents, row_bytes)


def _matched(kept: list[PlanChoice], messages: int, size: int) -> bool:
    return any(c.messages_per_agent <= messages and c.bytes_per_agent <= size for c in kept)
