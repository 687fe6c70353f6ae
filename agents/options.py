"""The keywords of `join`, typed, and how they become settings.

The options themselves are declared in settings.py. A test holds these lists to that model.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NotRequired

from ..errors import InputError
from ..inputs.arguments import check_seed, take, whole_number
from ..inputs.strategy.channel import params_text
from ..inputs.strategy.choice import StrategyLike, StrategyOptions, choose_strategy
from ..network.protocol.budgets import LimitOptions, Limits
from ..network.settings import find_key
from ..strategies.rule import Rule
from ..strategies.spec import StrategySpec
from .given import Given, checked_params
from .settings import MOST_AGENTS, AgentSettings

SCATTER_FROM = 1 << 18
"""The bytes from which scatter and gather is as fast as the rule: see docs/performance.md."""


class SwarmOptions(StrategyOptions, LimitOptions):
    """The keywords that `join` and `simulate` both take."""

    strategy: NotRequired[StrategyLike]
    tolerance: NotRequired[float | None]
    timeout: NotRequired[float | None]
    min_agents: NotRequired[int | None]
    patience: NotRequired[float | None]
    pace: NotRequired[float | None]
    seed: NotRequired[int | None]


class JoinOptions(SwarmOptions):
    """The keywords of `join`. Each is the option of `deadbeat agent` with the same name."""

    agents: NotRequired[int | None]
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
    create: NotRequired[bool]
    settle: NotRequired[float | None]
    expect: NotRequired[int | None]
    max_frame: NotRequired[int | None]


def agent_names(name: str | int | None, count: int | None) -> list[str]:
    count = whole_number("count", count, 1, MOST_AGENTS)
    if count is None or count == 1:
        return ["" if name is None else str(name)]
    return ["" if name in (None, "") else f"{name}-{row}" for row in range(count)]


def given_by(options: dict[str, Any]) -> Given:
    """What a program gets of the keywords. They stay, as a `Rule` may use them too."""
    return Given(checked_params(options.get("params")), check_seed(options.get("seed")))


def take_strategy(options: dict[str, Any], *, has_program: bool) -> StrategySpec:
    """Remove the strategy's keywords. Beside a program, a `Rule` gets only some of `params`."""
    named, chosen = options.pop("strategy", None), take(options, StrategyOptions)
    if not has_program:
        return choose_strategy(named, **chosen)
    params = checked_params(chosen.pop("params", None))
    spec = choose_strategy(named, **chosen)
    if (rule := spec.rule) is None or isinstance(named, StrategySpec):
        return spec
    own = {name: value for name, value in params.items() if _is_for(rule, name, value)}
    return spec.model_copy(update={"params": params_text(own, spec.name, rule)})


def _is_for(rule: type[Rule], name: str, value: object) -> bool:
    """A rule gets the params that it names. If it names none, it gets those that JSON can hold."""
    if rule.params:
        return name in rule.params
    try:
        params_text({name: value}, rule.__name__, rule)
    except InputError:
        return False
    return True


def agent_settings(options: dict[str, Any], *, for_run: bool = False) -> AgentSettings:
    """Settings from keywords, for `join`, `deadbeat agent` and every engine.

    The agents of a run never scatter, so that it shows the strategy's own rounds. They take no key
    from the environment, and their engine says how many they are.
    """
    named = options.get("strategy")
    strategy = take_strategy(options, has_program=options.get("dimension") is None)
    strategy = strategy.seeded(check_seed(options.pop("seed", None)))
    limits = Limits.of(**take(options, LimitOptions))
    if isinstance(peers := options.get("peers"), str):
        options["peers"] = (peers,)
    if not for_run:
        if named is None and strategy.name == "debruijn" and limits == Limits():
            options["scatter_from"] = SCATTER_FROM
        if options.get("agents") is None:
            options["agents"] = strategy.agents
        options["key"] = find_key(options.get("key"), options.pop("key_file", None))
    return AgentSettings.of(strategy=strategy, limits=limits, **options)
