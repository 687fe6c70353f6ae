"""The runs of a sweep: every combination of some lists, and what is measured in each."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..coordinator.budget import read_budget, rule_of
from ..coordinator.run import Run
from ..engines.experiment import LogReporter, prepare
from ..engines.simulate import run_experiment
from ..engines.work_limit import Work, work_of_run
from ..errors import InputError
from ..inputs.arguments import as_list, check_seed
from ..inputs.positions.arrays import random_shape
from ..inputs.program import choose_program
from ..inputs.strategy.channel import choose_channel, on_channel
from ..inputs.strategy.choice import choose_strategy, is_file, strategy_name, takes
from ..network.protocol.budgets import Limits
from ..strategies.channel import Channel
from ..strategies.spec import StrategySpec
from ..wording import option_name
from .analysis import with_degree
from .entries import (
    MOST_RUNS,
    Entry,
    by_name,
    check_used,
    check_vary,
    combinations,
    program_name,
    unused_option,
    variants,
)
from .measured_run import check_program, measure_run, meter_for, run_options
from .metrics import Metric
from .problems import TrialInput, TrialSource
from .swarm_log import SwarmEntry
from .sweep_results import CHANNEL_COLUMNS, OWN_COLUMNS, SweepResult
from .tables import cell, free_title

DEFAULT_AGENTS = (3, 5, 9, 16, 27, 50, 81, 150, 243)
_Budget = tuple[tuple[str, int], ...]
_Labelled = tuple[StrategySpec, str | None]
"""A strategy, and the name of its graph if it has one."""


@dataclass(frozen=True)
class SweepPoint:
    """The settings in which one run differs from the others."""

    entry: int
    graph: str | None
    agents: int
    limits: Limits
    loss: float | None
    channel: Channel | None
    seed: int
    budget: _Budget


SweepJob = tuple[int, SweepPoint, TrialInput]
"""A run's row in the table, its settings, and its start."""


@dataclass(frozen=True)
class SweepGrid:
    """What the runs of a sweep share. It is sent to each worker once."""

    entries: Sequence[Entry]
    engine: str
    tolerance: float | None
    metric: Metric
    taken: Collection[str]
    """The titles that a user's column cannot have. A setting that is not swept gives way."""

    def least_work(self, point: SweepPoint, dim: int) -> Work:
        """Counting only rounds that were asked for, since the rest take time to work out."""
        rounds = (point.channel and point.channel.rounds) or 0
        limits = point.limits.max_rounds, point.limits.max_messages, point.limits.max_bytes
        rounds = min([rounds, *(limit for limit in limits if limit is not None)])
        return work_of_run(self.entries[point.entry].spec, self.engine, point.agents, dim, rounds)

    def measure(self, job: SweepJob) -> SweepResult:
        """The same run as `deadbeat run` with these options."""
        _, point, trial = job
        entry = self.entries[point.entry]
        asked: dict[str, Any] = point.limits.model_dump() | {
            "agents": point.agents,
            "strategy": entry.spec.name,
            "degree": entry.spec.degree,
            "loss": point.loss,
            "seed": point.seed,
            "engine": self.engine,
            "graph": point.graph,
            "weights": entry.spec.weighting,
            "program": entry.program and program_name(entry.program),
            **{CHANNEL_COLUMNS[name]: value for name, value in point.channel or ()},
        }
        varied = {free_title(k, self.taken, "param"): cell(v) for k, v in entry.varied.items()}
        varied |= {f"budget_{name}": allowed for name, allowed in point.budget}
        entry = entry.with_options(self.options(point.limits, point.loss, point.channel))
        try:
            if entry.program is None:
                judged = self._recorded(entry, trial, point.budget)
                found = self._average(entry, trial, judged) | _budget_use(judged)
                return SweepResult(varied, {}, **asked, **found)
            check_program(entry, trial)
        except InputError as error:  # such as a torus for an N that is no square
            return SweepResult(varied, {}, **asked, status=error.status, problem=str(error))
        run = measure_run(entry, trial, self.metric, needs_curve=self.metric is not None)
        taken = {*self.taken, *varied}
        logged = {free_title(k, taken, "logged"): mean for k, mean in run.last_means.items()}
        has_value = self.metric is not None and run.curve.size
        found: dict[str, Any] = {
            "status": run.stopped.status if run.stopped else int(run.diverged),
            "consensus": None,
            "agreed": None,
            "problem": run.stopped and str(run.stopped),
            "diverged": run.diverged,
            "metric": cell(run.curve[0, -1]) if has_value else None,
            **run.totals,
        }
        if point.budget and not found["status"]:
            # A budget is judged from a record. With the same seed, this is the same run again.
            judged = self._recorded(entry, trial, point.budget)
            problem = next(iter(judged.problems), None)
            found |= _budget_use(judged) | {"status": judged.verdict.status, "problem": problem}
        return SweepResult(
            varied, dict.fromkeys(logged) if run.diverged else logged, **asked, **found
        )

    def options(self, limits: Limits, loss: float | None, channel: Channel | None) -> Any:
        shared = {"engine": self.engine, "loss": loss, "tolerance": self.tolerance}
        return limits.model_dump() | dict(channel or ()) | shared

    def _recorded(self, entry: Entry, trial: TrialInput, budget: _Budget) -> Run:
        more = {"summary": self.engine == "array" or None, "budget": dict(budget)}
        experiment = prepare(trial.positions, run_options(entry, trial) | more)
        return run_experiment(experiment, None, LogReporter())

    def _average(self, entry: Entry, trial: TrialInput, run: Run) -> dict[str, Any]:
        has_control = self.engine != "array"
        verdict, messages, bound = run.verdict, run.messages, run.rounds_bound
        meter = meter_for(entry, trial, self.metric)
        if self.metric is not None:
            meter.add(SwarmEntry({"x": run.final}, 0, 0, 0, 0))
            meter.check_measured()
        return {
            "status": verdict.status,
            "consensus": bool(run.consensus),
            "rounds": run.rounds,
            "rounds_spent": verdict.to_dict()["rounds_spent"],
            "rounds_bound": bound,
            "messages_per_agent": messages.max_per_agent,
            "messages_bound": bound and bound * (verdict.degree or 0),
            "total_messages": messages.data,
            "total_bytes": messages.data_bytes,
            "control_messages": messages.control if has_control else None,
            "repeats": messages.control_by_kind["repeat"] if has_control else None,
            "max_error": run.max_error,
            "limit_met": verdict.breach and verdict.breach.limit,
            "problem": next(iter(run.problems), None),
            "agreed": run.agreed,
            "spread": run.spread,
            "max_bias": None if run.bias is None else float(np.abs(run.bias).max()),
            "metric": next(map(cell, meter.curve(diverged=False)[0]), None),
            "diverged": not np.isfinite(run.final).all(),
        }


def _budget_use(run: Run) -> dict[str, Any]:
    uses = run.verdict.budget_use
    broken = " ".join(use.name for use in uses if use.is_broken)
    return {"over_budget": broken or None, "used": {use.name: use.used for use in uses}}


def _budgets(given: Any) -> list[_Budget]:
    """One budget or a list of them. One whose values are lists stands for every combination."""
    budgets: list[_Budget] = []
    for each in as_list(given) or [None]:
        lists = check_vary(each, "budget")
        budgets += [tuple(read_budget(some).items()) for some in combinations(lists)]
    return budgets


def make_grid(
    axes: Mapping[str, Any], fixed: Mapping[str, Any], problem: TrialSource
) -> tuple[SweepGrid, list[SweepPoint]]:
    """Every combination of the `axes`. A mistake in any one value is refused before the first run.

    `fixed` has the arguments of `sweep` that take one value.
    """
    values = {name: as_list(value) or [None] for name, value in axes.items() if name != "graph"}
    graphs = _graphs(axes["graph"], values["strategy"], values.pop("weights"), fixed["hints"])
    values["strategy"] = chosen = _strategies(values["strategy"], graphs)
    values["budget"] = budgets = _budgets(fixed["budget"])
    seeds = [check_seed(seed) or 0 for seed in values["seed"]]
    sizes = as_list(axes["agents"]) or list(dict.fromkeys(spec.agents for spec, _ in graphs))
    if not sizes and (axes["program"] or problem.function):  # their data fits one size
        sizes = [len(problem.trial(seeds[0], None).positions)]
    values["agents"], vary = sizes or list(DEFAULT_AGENTS), check_vary(fixed["vary"])
    if (runs := prod(map(len, [*values.values(), *vary.values()]))) > MOST_RUNS:
        raise InputError(f"that is {runs:,} runs, and a sweep takes at most {MOST_RUNS:,}")
    sizes = [random_shape(agents, fixed["dim"])[0] for agents in values["agents"]]
    if values["degree"] != [None] and all(spec.degree is None for spec, _ in chosen):
        raise unused_option("degree")
    specs = [(with_degree(spec, d), graph) for spec, graph in chosen for d in values["degree"]]
    lists = {name: values[name] for name in Limits.model_fields}
    limits = [Limits.of(**some) for some in combinations(lists)]
    lists = {name: values[name] for name in Channel.model_fields}
    channels = [choose_channel(**some) for some in combinations(lists)]
    for (spec, _), channel in product(chosen, channels):
        on_channel(spec, channel, None)
    entries = _entries(list(dict.fromkeys(specs)), values["program"], vary, fixed)
    if (engine := fixed["engine"]) is None:
        has_control = any(rule_of(name).with_control for budget in budgets for name, _ in budget)
        has_network = has_control or not values["loss"] == values["max_traffic"] == [None]
        engine = "virtual" if has_network else "array"
    for budget in budgets:
        read_budget(dict(budget), engine)
    unswept = {*Limits.model_fields, "loss", *CHANNEL_COLUMNS.values()}
    unswept -= {CHANNEL_COLUMNS.get(name, name) for name in values if values[name] != [None]}
    taken = set(OWN_COLUMNS) - unswept
    grid = SweepGrid([e for e, _ in entries], engine, fixed["tolerance"], fixed["metric"], taken)
    probe = max(limits, key=lambda some: some.max_traffic or 0)  # the one that an engine may refuse
    for loss in values["loss"]:
        prepare(np.zeros((1, 1)), grid.options(probe, loss, None))
    settings = dict.fromkeys(product(sizes, limits, values["loss"], channels, seeds, budgets))
    return grid, [
        SweepPoint(place, graph, agents, some, loss, channel, seed, budget)
        for place, (entry, graph) in enumerate(entries)
        for agents, some, loss, channel, seed, budget in settings
        if axes["agents"] is not None or graph is None or agents == entry.spec.agents
    ]


def _entries(
    specs: Sequence[_Labelled],
    programs: Sequence[Any],
    vary: Mapping[str, list[Any]],
    fixed: Mapping[str, Any],
) -> list[tuple[Entry, str | None]]:
    params, has_metric = by_name("params", fixed["params"]), fixed["metric"] is not None
    if fixed["vectorized"] and None in programs:
        raise InputError(f"{option_name('vectorized')} needs a {option_name('program')}")
    options = {"vectorized": True} if fixed["vectorized"] else {}
    named = [None if program is None else choose_program(program) for program in programs]
    entries = [
        (entry, graph)
        for program in named
        for spec, graph in specs
        for base in [Entry(spec, program, options=options, name=_name(program, spec))]
        for entry in variants(base, params, vary, has_metric)
    ]
    check_used([entry for entry, _ in entries], params, vary, has_metric)
    return entries


def _name(program: Any, spec: StrategySpec) -> str:
    return f"{program_name(program)} on {spec.name}" if program else spec.name


def _graphs(
    given: Any, strategies: Sequence[Any], weights: list[Any], hints: Any
) -> list[_Labelled]:
    """One graph or a list of them, under each listed strategy that takes one, or else "graph".

    A list of rows is one graph's adjacency matrix.
    """
    graphs: list[Any] = [] if given is None else [given]
    if isinstance(given, list | tuple):
        several = as_list(given)
        if all(is_file(g) or hasattr(g, "is_directed") or np.ndim(g) == 2 for g in several):
            graphs = several
    if hints is not None and not any(map(is_file, graphs)):
        choose_strategy(hints=hints)  # which refuses them by name, as there is no file
    names = [strategy_name(each) for each in strategies if _takes_graph(each)] or ["graph"]
    if weights != [None] and not (graphs and any(takes(name, "weights") for name in names)):
        raise unused_option("weights")
    return [
        (
            choose_strategy(
                name, graph=graph, weights=each, hints=hints if is_file(graph) else None
            ),
            os.fsdecode(graph) if is_file(graph) else f"graph {place}",
        )
        for name in names
        for each in (weights if takes(name, "weights") else [None])
        for place, graph in enumerate(graphs, 1)
    ]


def _takes_graph(strategy: object) -> bool:
    return isinstance(strategy, str) and takes(strategy_name(strategy), "graph")


def _strategies(listed: list[Any], graphs: list[_Labelled]) -> list[_Labelled]:
    """The strategies listed, and the graphs: in place of one that takes them, or else last."""
    chosen: list[_Labelled] = []
    for each in listed:
        if graphs and (each is None or _takes_graph(each)):
            chosen += graphs
        else:
            chosen.append((choose_strategy(each), None))
    return list(dict.fromkeys([*chosen, *graphs]))
