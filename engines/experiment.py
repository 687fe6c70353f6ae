"""One run of a whole swarm, checked and ready for an engine."""

import logging
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, Protocol

import numpy as np

from ..agents.given import Given
from ..agents.options import SwarmOptions, agent_settings, given_by, take_strategy
from ..agents.runtime.ending import Ending
from ..agents.settings import MOST_AGENTS, AgentSettings
from ..coordinator.budget import read_budget
from ..coordinator.collect.sink import Sink
from ..coordinator.record.model import Header
from ..errors import InputError
from ..inputs.arguments import take
from ..inputs.program import NamedProgram, choose_program
from ..inputs.strategy.channel import ChannelOptions, choose_channel, on_channel
from ..network.protocol.budgets import (
    OPEN_ENDED_ROUNDS,
    Limits,
    RoundBudget,
    round_budget,
)
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..settings import AGENT_ENGINES, ENGINES
from ..strategies.base import Floats, Strategy
from ..strategies.radius import PLAIN_PROGRAM
from ..strategies.spec import StrategySpec
from ..wording import counted, option_name
from .scenario import Scenario, ScenarioOptions, make_scenario
from .settings import EngineOptions, EngineSettings
from .work_limit import MOST_UPDATES_UNASKED, check_work, work_of_run

if TYPE_CHECKING:
    from ..agents.runtime.program import Program

AGENT_OPTIONS = tuple(name for name, mark in AgentSettings.options().items() if mark.engines)
"""The agents' options that a run takes, and hands to every agent."""
_MOST_BY_MULTICAST = 64
"""Every agent that is still looking hears every beacon, so a larger virtual swarm gets peers."""
_OF_TIME = "delay", "bandwidth", "timeout"
_APPLIES_TO: dict[str, tuple[str, ...]] = {
    "scenario": ("virtual",),
    **{
        name: mark.engines
        for model in (AgentSettings, EngineSettings, Limits, Scenario)
        for name, mark in model.options().items()
        if mark.engines
    },
}


class RunOptions(SwarmOptions, ChannelOptions, EngineOptions, ScenarioOptions):
    """The keywords of `simulate`. Each is the option of `deadbeat run` with the same name.

    A fault that may be repeated takes a list and has a plural name, as `crashes` for --crash.
    """

    engine: NotRequired[str | None]
    program: NotRequired["Program | str | Path | None"]
    budget: NotRequired[Mapping[str, int] | Sequence[str] | None]
    scenario: NotRequired[str | Path | Mapping[str, Any] | None]


class ProgressReporter(Protocol):
    """Where an engine sends its notes and its progress."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def progress(self, text: str) -> None:
        """Where the run stands. Each replaces the last."""


class LogReporter:
    """A `ProgressReporter` that logs, for a run that was started from Python."""

    def note(self, text: str) -> None:
        logging.getLogger("deadbeat").warning(text)

    def progress(self, text: str) -> None:
        logging.getLogger("deadbeat").debug(text)


@dataclass(frozen=True)
class Experiment:
    """The checked positions, settings and faults of one run."""

    positions: Floats
    settings: AgentSettings
    """The same for every agent. For the array engine, `agents` is left unset.

    Otherwise it counts those that found the swarm.
    """
    header: Header
    scenario: Scenario
    engine: EngineSettings
    program: "Program | None" = None
    """What each agent runs, in place of one average."""
    given: Given = field(default_factory=Given)
    owns_process: bool = False
    """Whether this process holds only the run: no user's code or data, and no other thread."""

    def program_for(self, rows: Sequence[int]) -> tuple["Program", Floats, Given]:
        """What the process with these rows runs. Unless it is vectorized, it has only one."""
        assert self.program is not None
        start = self.positions[np.asarray(rows) if self.given.vectorized else rows[0]].copy()
        return self.program, start, self.given._replace(rows=rows)

    @property
    def strategy(self) -> Strategy:
        return self.settings.averaging.build(len(self.positions))

    def round_budget(self) -> RoundBudget:
        row = self.positions.shape[1] * self.positions.itemsize
        return round_budget(self.strategy, self.settings.limits, self.settings.tolerance, row)


Engine = Callable[[Experiment, Sequence[Sink], ProgressReporter], Iterable[Ending] | None]
"""Runs an experiment. If that has a program, it returns how each agent's ended."""


def new_seed() -> int:
    return secrets.randbelow(1_000_000)


def _engine_of(options: RunOptions) -> str:
    if (engine := options.get("engine")) is not None:
        return engine
    if options.get("cluster") is not None:
        return "live"
    return "array" if options.get("program") is None else "virtual"


def engines_for(options: RunOptions) -> set[str]:
    """The engines that take all of these options."""
    fitting = (_APPLIES_TO.get(name, ENGINES) for name, v in options.items() if v is not None)
    return set[str](ENGINES).intersection(*fitting)


def check_swarm_size(agents: int, engine: str) -> None:
    """Refuse a swarm that is too large for even one round on this engine."""
    if engine not in AGENT_ENGINES:
        return
    cure = f"use fewer, or {option_name('engine', 'array')}"
    if agents > MOST_AGENTS:
        raise InputError(f"{agents:,} agents are too many for the {engine} engine: {cure}")
    work = work_of_run(StrategySpec(), engine, agents, dim=1, rounds=1)
    check_work(work, f"{agents:,} agents on the {engine} engine", cure)


def _check_length(experiment: Experiment, engine: str) -> None:
    """Refuse an average of so many rounds that the run would seem to hang."""
    strategy, settings = experiment.strategy, experiment.settings
    spec, limits = settings.strategy, settings.limits
    rounds = strategy.rounds(settings.tolerance or strategy.default_tolerance)
    asked_by = "rounds" if spec.channel and spec.channel.rounds is not None else None
    if limits.max_rounds is not None and (rounds is None or limits.max_rounds < rounds):
        rounds, asked_by = limits.max_rounds, "max_rounds"
    elif rounds is None:
        rounds = OPEN_ENDED_ROUNDS
    needed = rounds
    # The busiest agent sends at least one message in a round, so these limits end a run too.
    if limits.max_messages is not None:
        rounds = min(rounds, limits.max_messages)
    if limits.max_bytes is not None:
        rounds = min(rounds, limits.max_bytes // DATA_HEADER_SIZE)
    agents, dim = experiment.positions.shape
    work = work_of_run(spec, engine, agents, dim, rounds)
    swarm = f"{counted(agents, 'agent')} on the {engine} engine"
    if asked_by or limits.max_rounds is not None:
        cure = f"lower {option_name(asked_by or 'max_rounds')}"
        check_work(work, f"{rounds:,} rounds of {swarm}", cure)
    else:
        what = f"this strategy needs {needed:,} rounds for {swarm}, which"
        cure = (
            f"give {option_name('max_rounds')} with the number to run, or choose a faster strategy"
        )
        check_work(work, what, cure, MOST_UPDATES_UNASKED)


def prepare(positions: Floats, given: RunOptions, header: Header | None = None) -> Experiment:
    """Check the options before any agent starts."""
    options: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
    engine = _engine_of(given)
    if engine not in ENGINES:
        raise InputError(f"there is no engine called {engine!r}: choose {', '.join(ENGINES)}")
    for name in sorted(options.keys() & _APPLIES_TO.keys()):
        if engine not in _APPLIES_TO[name]:
            fitting = " or ".join(option_name("engine", each) for each in _APPLIES_TO[name])
            raise InputError(f"{option_name(name)} is for {fitting}, not {engine}")
    agents, for_program, has_program = len(positions), given_by(options), "program" in options
    if engine == "array" and not has_program and (timed := sorted(options.keys() & _OF_TIME)):
        others = (option_name("engine", e) for e in _APPLIES_TO[timed[0]] if e != engine)
        raise InputError(
            f"{option_name(timed[0])} is for {' or '.join(others)}, not array, which keeps time "
            f"only for a {option_name('program')}"
        )
    placing = EngineSettings.of(**take(options, EngineOptions))
    if placing.vectorized and not has_program:
        raise InputError(f"{option_name('vectorized')} is for a {option_name('program')}: give one")
    check_swarm_size(agents, engine)
    spec = take_strategy(options, has_program=has_program)
    labels = (header and header.labels) or spec.nodes.names
    channel, seed = choose_channel(**take(options, ChannelOptions)), for_program.seed
    if seed is None and (engine == "virtual" or has_program or (channel and channel.is_random)):
        seed = new_seed()
    program = choose_program(options["program"]) if has_program else None
    if program and given.get("rounds") is not None:
        raise InputError(
            f"{option_name('rounds')} is for one average: a program takes as many rounds as its "
            "calls need"
        )
    if program is None and spec.radius is not None:
        from .follow_neighbours import follow_neighbours

        program = NamedProgram(follow_neighbours, PLAIN_PROGRAM)
        placing = placing.model_copy(update={"vectorized": engine == "array"})
    for_agents = take(options, SwarmOptions) | {
        "swarm": f"run-{secrets.token_hex(4)}" if engine == "live" else "run",
        "multicast": engine == "virtual" and agents <= _MOST_BY_MULTICAST,
        "agents": None if engine == "array" else agents,
        "dimension": None if program else positions.shape[1],
        "strategy": on_channel(spec, channel, seed),
    }
    settings = agent_settings(for_agents, for_run=True)
    scenario = make_scenario(options.get("scenario"), take(options, ScenarioOptions), labels)
    scenario.check_size(agents)
    if scenario.joins:
        settings = _for_founders(settings, scenario.founders(agents))
    described = {
        "program": program and program.name,
        "labels": labels,
        "engine": engine,
        "seed": seed,
        "budget": read_budget(options.get("budget"), engine),
        "scenario": scenario.model_dump(mode="json", exclude_defaults=True) or None,
    }
    experiment = Experiment(
        positions,
        settings,
        (header or Header()).model_copy(update=described),
        scenario,
        placing,
        program and program.function,
        for_program._replace(seed=seed, vectorized=placing.vectorized),
    )
    if not program:
        experiment.strategy.check_operation("mean")
        _check_length(experiment, engine)
    if engine != "array":
        scenario.check_against(agents, None if program else experiment.round_budget().rounds)
    if engine == "live":
        _check_live(experiment)
    return experiment


def _for_founders(settings: AgentSettings, founders: list[int]) -> AgentSettings:
    if not settings.admits_newcomers:
        raise InputError(
            f"{option_name('joins')} needs {option_name('program')}: a swarm that takes one "
            "average takes nobody in"
        )
    if (settings.min_agents or 0) > len(founders):
        floor = option_name("min_agents", settings.min_agents)
        raise InputError(f"{floor} is above the {len(founders)} agents that found the swarm")
    names = [str(row) for row in founders]
    try:
        settings.strategy.among(names, names).build(len(names))
    except InputError as error:
        raise InputError(f"the swarm cannot start without those that join late: {error}") from None
    return settings.model_copy(update={"agents": len(founders)})


def _check_live(experiment: Experiment) -> None:
    agents, processes = len(experiment.positions), experiment.engine.processes
    if processes is not None and processes > agents:
        raise InputError(
            f"{option_name('processes')} must be from 1 to the {agents} agents, not {processes}"
        )
    if any(crash.round is None or crash.silent for crash in experiment.scenario.crashes):
        raise InputError(
            f"on the live engine, {option_name('crashes')} takes AGENT@ROUND: times are for "
            f"{option_name('engine', 'virtual')}"
        )
