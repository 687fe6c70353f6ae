"""The runs of a sweep: every combination of some lists, and what is measured in each."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..engines.experiment import LogReporter, prepare
from ..engines.simulate import run_experiment
from ..engines.work_limit import Work, work_of_run
from ..errors import InputError
from ..inputs.arguments import as_list, check_seed
from ..inputs.positions.arrays import random_positions, random_shape
from ..inputs.strategy.channel import choose_channel, on_channel
from ..inputs.strategy.choice import choose_strategy, is_file, is_rule, strategy_name
from ..network.protocol.budgets import Limits
from ..strategies.channel import Channel
from ..strategies.spec import StrategySpec
from ..wording import option_name
from .analysis import with_degree

MOST_RUNS = 100_000
CHANNEL_COLUMNS = {name: name for name in Channel.model_fields} | {"rounds": "rounds_asked"}
"""The column of each option of the channel."""
_Labelled = tuple[StrategySpec, str | None]
"""A strategy, and the name of its graph if it has one."""


@dataclass(frozen=True)
class SweepResult:
    """A row of the CSV file: what was asked, then what the run's record showed."""

    agents: int
    strategy: str
    degree: int | None
    max_rounds: int | None
    max_messages: int | None
    max_bytes: int | None
    max_degree: int | None
    max_traffic: int | None
    loss: float | None
    seed: int
    engine: str
    status: int
    """What `deadbeat run` would exit with. With 2 nothing ran, and `problem` says why."""
    consensus: bool = False
    rounds: int | None = None
    """The first round from which all agents were within tolerance."""
    rounds_spent: int | None = None
    rounds_bound: int | None = None
    messages_per_agent: int | None = None
    """Data messages of the busiest agent."""
    messages_bound: int | None = None
    """ν⌈log_ν N⌉, the most that an agent sends under the paper's strategy."""
    total_messages: int | None = None
    total_bytes: int | None = None
    control_messages: int | None = None
    repeats: int | None = None
    max_error: float | None = None
    limit_met: str | None = None
    problem: str | None = None
    # Later columns stand last, so that a reader who counts columns is not misled.
    graph: str | None = None
    drop: float | None = None
    noise: float | None = None
    quantize: float | None = None
    lag: int | None = None
    step: float | None = None
    rounds_asked: int | None = None
    """The option `rounds`, as the column of that name is measured."""
    agreed: bool = False
    spread: float | None = None
    max_bias: float | None = None
    """The size of the verdict's bias, in the coordinate where it is largest."""

    @property
    def has_channel(self) -> bool:
        return any(getattr(self, name) is not None for name in CHANNEL_COLUMNS.values())

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class SweepPoint:
    """The settings of one run, ready to be sent to a worker."""

    agents: int
    spec: StrategySpec
    limits: Limits
    loss: float | None
    seed: int
    engine: str
    dim: int
    tolerance: float | None
    channel: Channel | None = None
    graph: str | None = None

    @property
    def least_work(self) -> Work:
        """Counting only rounds that were asked for, since the rest take time to work out."""
        rounds = (self.channel and self.channel.rounds) or 0
        limits = self.limits.max_rounds, self.limits.max_messages, self.limits.max_bytes
        rounds = min([rounds, *(limit for limit in limits if limit is not None)])
        return work_of_run(self.spec, self.engine, self.agents, self.dim, rounds)

    def options(self) -> Any:
        channel = self.channel.model_dump() if self.channel else {}
        return (
            self.limits.model_dump()
            | channel
            | {
                "strategy": self.spec,
                "engine": self.engine,
                "loss": self.loss,
                "seed": self.seed,
                "tolerance": self.tolerance,
                "summary": self.engine == "array" or None,
            }
        )


def measure(point: SweepPoint) -> SweepResult:
    """The same run as `deadbeat run` with these options."""
    asked: dict[str, Any] = point.limits.model_dump() | {
        "agents": point.agents,
        "strategy": point.spec.name,
        "degree": point.spec.degree,
        "loss": point.loss,
        "seed": point.seed,
        "engine": point.engine,
        "graph": point.graph,
        **{CHANNEL_COLUMNS[name]: value for name, value in point.channel or ()},
    }
    positions = random_positions(point.agents, point.dim, point.seed)
    try:
        run = run_experiment(prepare(positions, point.options(), drawn=True), None, LogReporter())
    except InputError as error:  # such as a torus for an N that is no square
        return SweepResult(**asked, status=error.status, problem=str(error))
    verdict, messages, bound = run.verdict, run.messages, run.rounds_bound
    has_control = point.engine != "array"
    return SweepResult(
        **asked,
        status=verdict.status,
        consensus=bool(run.consensus),
        rounds=run.rounds,
        rounds_spent=verdict.to_dict()["rounds_spent"],
        rounds_bound=bound,
        messages_per_agent=messages.max_per_agent,
        messages_bound=bound and bound * (verdict.degree or 0),
        total_messages=messages.data,
        total_bytes=messages.data_bytes,
        control_messages=messages.control if has_control else None,
        repeats=messages.control_by_kind["repeat"] if has_control else None,
        max_error=run.max_error,
        limit_met=verdict.breach and verdict.breach.limit,
        problem=next(iter(run.problems), None),
        agreed=run.agreed,
        spread=run.spread,
        max_bias=None if run.bias is None else float(np.abs(run.bias).max()),
    )


def grid_points(
    axes: Mapping[str, Any], fixed: Mapping[str, Any], default_agents: Sequence[int]
) -> list[SweepPoint]:
    """Every combination of the `axes`. A mistake in any one value is refused before the first run.

    `fixed` has the arguments of `sweep` that take one value. Without `agents`, the sizes are those
    of the graphs, or else the default.
    """
    engine, dim, tolerance = fixed["engine"], fixed["dim"], fixed["tolerance"]
    values = {name: as_list(value) or [None] for name, value in axes.items() if name != "graph"}
    graphs = _graphs(axes["graph"], fixed["hints"])
    chosen = _strategies(values["strategy"], graphs, fixed["params"])
    values["strategy"] = chosen
    sizes = as_list(axes["agents"]) or dict.fromkeys(spec.agents for spec, _ in graphs)
    values["agents"] = list(sizes or default_agents)
    if (runs := prod(map(len, values.values()))) > MOST_RUNS:
        raise InputError(f"that is {runs:,} runs, and a sweep takes at most {MOST_RUNS:,}")
    sizes = [random_shape(agents, dim)[0] for agents in values["agents"]]
    for seed in values["seed"]:
        check_seed(seed)
    if values["degree"] != [None] and all(spec.degree is None for spec, _ in chosen):
        raise InputError(
            f"{option_name('degree')} applies to none of these strategies: leave it out"
        )
    specs = [(with_degree(spec, d), graph) for spec, graph in chosen for d in values["degree"]]
    limits = [Limits.of(**some) for some in _combinations(Limits.model_fields, values)]
    channels = [choose_channel(**some) for some in _combinations(Channel.model_fields, values)]
    for (spec, _), channel in product(chosen, channels):
        on_channel(spec, channel, None)
    if engine is None:
        engine = "array" if values["loss"] == values["max_traffic"] == [None] else "virtual"
    probe = max(limits, key=lambda some: some.max_traffic or 0)  # the one that an engine may refuse
    for loss in values["loss"]:
        sample = SweepPoint(1, StrategySpec(), probe, loss, 0, engine, 1, tolerance)
        prepare(np.zeros((1, 1)), sample.options(), drawn=True)
    combinations = product(specs, sizes, limits, values["loss"], channels, values["seed"])
    return [
        SweepPoint(agents, spec, some, loss, seed or 0, engine, dim, tolerance, channel, graph)
        for (spec, graph), agents, some, loss, channel, seed in dict.fromkeys(combinations)
        if axes["agents"] is not None or graph is None or agents == spec.agents
    ]


def _combinations(names: Iterable[str], values: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    lists = {name: values[name] for name in names}
    return [dict(zip(lists, some, strict=True)) for some in product(*lists.values())]


def _graphs(given: Any, hints: Any) -> list[_Labelled]:
    """One graph, or a list of them. A list of rows is one graph's adjacency matrix."""
    graphs: list[Any] = [] if given is None else [given]
    if isinstance(given, list | tuple):
        several = as_list(given)
        if all(is_file(g) or hasattr(g, "is_directed") or np.ndim(g) == 2 for g in several):
            graphs = several
    if hints is not None and not any(map(is_file, graphs)):
        choose_strategy(hints=hints)  # which refuses them by name, as there is no file
    return [
        (choose_strategy(graph=graph, hints=hints), os.fsdecode(graph))
        if is_file(graph)
        else (choose_strategy(graph=graph), f"graph {place}")
        for place, graph in enumerate(graphs, 1)
    ]


def _strategies(listed: list[Any], graphs: list[_Labelled], params: Any) -> list[_Labelled]:
    """The strategies listed, and the graphs: in place of the name "graph", or else after them."""
    if params and not any(map(is_rule, listed)):
        raise InputError(
            f"{option_name('params')} applies to none of these strategies: leave it out"
        )
    chosen: list[_Labelled] = []
    for each in listed:
        if graphs and (each is None or (isinstance(each, str) and strategy_name(each) == "graph")):
            chosen += graphs
        else:
            chosen.append((choose_strategy(each, params=params if is_rule(each) else None), None))
    return list(dict.fromkeys([*chosen, *graphs]))
