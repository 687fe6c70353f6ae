"""`join` and `join_blocking`: from a user's keywords to an agent."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NotRequired, Unpack

from ..inputs.arguments import check_keywords, take, whole_number
from ..inputs.choice import StrategyLike, StrategyOptions, choose_strategy
from ..network.limits import LimitOptions, Limits
from ..network.settings import find_key
from .agent import Agent, BlockingAgent
from .settings import MOST_AGENTS, AgentSettings


class JoinOptions(StrategyOptions, LimitOptions):
    """Each is the option of `deadbeat agent` with the same name."""

    agents: NotRequired[int | None]
    strategy: NotRequired[StrategyLike]
    name: NotRequired[str | int | None]
    count: NotRequired[int | None]
    peers: NotRequired[str | Sequence[str] | None]
    port: NotRequired[int | None]
    interface: NotRequired[str | None]
    advertise: NotRequired[str | None]
    key: NotRequired[str | None]
    key_file: NotRequired[str | Path | None]
    open: NotRequired[bool]
    multicast: NotRequired[bool]
    timeout: NotRequired[float | None]
    settle: NotRequired[float | None]
    expect: NotRequired[int | None]
    min_agents: NotRequired[int | None]
    patience: NotRequired[float | None]
    pace: NotRequired[float | None]
    tolerance: NotRequired[float | None]
    max_frame: NotRequired[int | None]


def agent_names(name: str | int | None, count: int | None) -> list[str]:
    count = whole_number("count", count, 1, MOST_AGENTS)
    if count is None or count == 1:
        return ["" if name is None else str(name)]
    return ["" if name in (None, "") else f"{name}-{row}" for row in range(count)]


def agent_settings(options: dict[str, Any]) -> AgentSettings:
    """Settings from keywords named as in `JoinOptions`."""
    strategy = choose_strategy(options.pop("strategy", None), **take(options, StrategyOptions))
    peers, agents = options.pop("peers", None), options.pop("agents", None)
    return AgentSettings.of(
        strategy=strategy,
        agents=strategy.agents if agents is None else agents,
        limits=Limits.of(**take(options, LimitOptions)),
        key=find_key(options.pop("key", None), options.pop("key_file", None)),
        peers=(peers,) if isinstance(peers, str) else peers,
        **options,
    )


def _arguments(swarm: str, given: JoinOptions) -> tuple[AgentSettings, list[str], bool]:
    options: dict[str, Any] = {"swarm": swarm, **given}
    check_keywords("join", given, JoinOptions)
    name, count = options.pop("name", None), options.pop("count", None)
    return agent_settings(options), agent_names(name, count), count is not None


def join(swarm: str = "default", **options: Unpack[JoinOptions]) -> Agent:
    """Be one agent of a swarm for as long as an `async with` block lasts.

        async with deadbeat.join("lab", agents=9) as agent:
            mean = await agent.average(x)

    Entering waits until `agents` have found each other, or until a running swarm takes this one in
    between two calls. With `count=C` this process hosts C agents, and arrays have a row for each.
    """
    return Agent(*_arguments(swarm, options))


def join_blocking(swarm: str = "default", **options: Unpack[JoinOptions]) -> BlockingAgent:
    """`join` for plain scripts: `with deadbeat.join_blocking(...) as agent: agent.average(x)`."""
    return BlockingAgent(*_arguments(swarm, options))
