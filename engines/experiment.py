"""One run of a whole swarm, checked and ready for an engine."""

import logging
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NotRequired, Protocol

from ..agents.settings import MOST_AGENTS, AgentSettings
from ..coordinator.observer import Sink
from ..coordinator.record import Header
from ..errors import InputError
from ..inputs.arguments import check_seed, take, whole_number
from ..inputs.choice import StrategyLike, StrategyOptions, choose_strategy
from ..network.limits import Horizon, LimitOptions, Limits, horizon
from ..strategies.base import Floats, Strategy
from ..wording import named
from .scenario import Scenario, ScenarioOptions, make_scenario

ENGINES = ("live", "virtual", "array")
_FOR_AGENTS = ("timeout", "patience", "min_agents", "pace")
_APPLIES_TO: dict[str, tuple[str, ...]] = {
    "processes": ("live",),
    "cluster": ("live",),
    "summary": ("array",),
    **dict.fromkeys((*_FOR_AGENTS, "max_traffic", "crashes"), ("live", "virtual")),
    **dict.fromkeys({"scenario", *ScenarioOptions.__annotations__} - {"crashes"}, ("virtual",)),
}


class RunOptions(StrategyOptions, LimitOptions, ScenarioOptions):
    """Each is the option of `deadbeat run` with the same name. Faults take lists, and a plural."""

    strategy: NotRequired[StrategyLike]
    engine: NotRequired[str | None]
    tolerance: NotRequired[float | None]
    seed: NotRequired[int | None]
    summary: NotRequired[bool | None]
    processes: NotRequired[int | None]
    cluster: NotRequired[Any]
    scenario: NotRequired[str | Path | Mapping[str, Any] | None]
    timeout: NotRequired[float | None]
    patience: NotRequired[float | None]
    min_agents: NotRequired[int | None]
    pace: NotRequired[float | None]


class Audience(Protocol):
    def note(self, text: str) -> None:
        """Something that the user should know."""

    def progress(self, text: str) -> None:
        """Where the run stands. Each replaces the last."""


class Logged:
    """The audience of a run that was started from Python."""

    def note(self, text: str) -> None:
        logging.getLogger("deadbeat").warning(text)

    def progress(self, text: str) -> None:
        logging.getLogger("deadbeat").debug(text)


@dataclass(frozen=True)
class Experiment:
    positions: Floats
    settings: AgentSettings
    """The same for every agent. For the array engine, `agents` is left unset."""
    header: Header
    scenario: Scenario
    processes: int | None
    cluster: Any
    summary: bool | None

    @property
    def strategy(self) -> Strategy:
        return self.settings.strategy.build(len(self.positions))

    def horizon(self) -> Horizon:
        row = self.positions.shape[1] * self.positions.itemsize
        return horizon(self.strategy, self.settings.limits, self.settings.tolerance, row)


Engine = Callable[[Experiment, Sequence[Sink], Audience], None]


def new_seed() -> int:
    return secrets.randbelow(1_000_000)


def prepare(
    positions: Floats, given: RunOptions, header: Header | None = None, *, drawn: bool = False
) -> Experiment:
    """Check all that can be before an agent starts. `drawn`: the positions came from the seed."""
    options: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
    engine = options.pop("engine", "live" if "cluster" in options else "array")
    if engine not in ENGINES:
        raise InputError(f"there is no engine called {engine!r}: choose {', '.join(ENGINES)}")
    for name in sorted(options.keys() & _APPLIES_TO.keys()):
        if engine not in _APPLIES_TO[name]:
            fitting = " or ".join(named("engine", each) for each in _APPLIES_TO[name])
            raise InputError(f"{named(name)} is for {fitting}, not {engine}")
    agents, seed = len(positions), check_seed(options.pop("seed", None))
    if seed is not None and engine != "virtual" and not drawn:
        raise InputError(
            f"{named('seed')} does nothing here, as the positions are given and nothing on the "
            f"{engine} engine is random: leave it out"
        )
    if engine != "array" and agents > MOST_AGENTS:
        raise InputError(
            f"{agents} agents are too many for the {engine} engine: use {named('engine', 'array')}"
        )
    settings = AgentSettings.of(
        swarm=f"run-{secrets.token_hex(4)}" if engine == "live" else "run",
        multicast=engine == "virtual",
        agents=None if engine == "array" else agents,
        dimension=positions.shape[1],
        strategy=choose_strategy(options.pop("strategy", None), **take(options, StrategyOptions)),
        limits=Limits.of(**take(options, LimitOptions)),
        **{name: options.get(name) for name in ("tolerance", *_FOR_AGENTS)},
    )
    scenario = make_scenario(options.get("scenario"), take(options, ScenarioOptions))
    facts = {
        "engine": engine,
        "seed": new_seed() if seed is None and engine == "virtual" else seed,
        "scenario": scenario.model_dump(mode="json", exclude_defaults=True) or None,
    }
    experiment = Experiment(
        positions,
        settings,
        (header or Header()).model_copy(update=facts),
        scenario,
        whole_number("processes", options.get("processes"), 1),
        options.get("cluster"),
        options.get("summary"),
    )
    _ = experiment.strategy
    if engine != "array":
        scenario.check_against(agents, experiment.horizon().rounds)
    if engine == "live":
        _check_live(experiment)
    return experiment


def _check_live(experiment: Experiment) -> None:
    agents, processes = len(experiment.positions), experiment.processes
    if processes is not None and processes > agents:
        raise InputError(
            f"{named('processes')} must be from 1 to the {agents} agents, not {processes}"
        )
    if any(crash.round is None or crash.silent for crash in experiment.scenario.crashes):
        raise InputError(
            f"on the live engine, {named('crashes')} takes AGENT@ROUND: times are for "
            f"{named('engine', 'virtual')}"
        )
