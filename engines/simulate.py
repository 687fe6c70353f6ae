"""`simulate` and `load`: a whole swarm from one call, on any engine."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

from ..agents.keyword_help import STRATEGY, declared, explains
from ..agents.runtime.ending import Ending
from ..agents.settings import AgentSettings
from ..coordinator.collect.sink import Sink
from ..coordinator.record.model import Header, Record
from ..coordinator.record.sqlite import Store, read_record
from ..coordinator.run import Run
from ..errors import InputError
from ..inputs.arguments import check_keywords
from ..inputs.positions.arrays import as_positions
from ..inputs.strategy.choice import StrategyLike, choose_strategy
from ..network.protocol.budgets import Limits
from ..outputs import check_force
from ..strategies.channel import Channel
from .delays import is_one_number
from .endings import tracebacks, unplanned_deaths
from .experiment import Engine, Experiment, LogReporter, ProgressReporter, RunOptions, prepare
from .final_header import final_header, live_crashes
from .scenario import Fault, Scenario
from .settings import EngineSettings


def _engine(experiment: Experiment) -> Engine:
    """Imports only the one that is needed: an array run has no use for sockets or for asyncio."""
    if experiment.engine.cluster is not None:
        from .cluster import run_cluster

        return run_cluster
    if experiment.header.engine != "array":
        from .live import run_live

        return run_live
    if experiment.program:
        from .array_programs import run_array_programs

        return run_array_programs
    from .array import run_array

    return run_array


def _run(
    experiment: Experiment, record: Record, sinks: Sequence[Sink], reporter: ProgressReporter
) -> tuple[list[Ending], list[Fault]]:
    """Fill the record and the sinks. Returns how programs ended, and the faults that happened."""
    sinks = [record, *sinks]
    if experiment.header.engine == "virtual":
        from .virtual import run_virtual

        return run_virtual(experiment, sinks, reporter)
    endings = list(_engine(experiment)(experiment, sinks, reporter) or ())
    return endings, live_crashes(record, experiment.scenario)


def _row(ending: Ending) -> int:
    return int(ending.name)


def run_experiment(
    experiment: Experiment,
    store: Store | None,
    reporter: ProgressReporter,
    sinks: Sequence[Sink] = (),
) -> Run:
    """Run an experiment. The store is always closed, and removed if nothing was recorded."""
    record = Record(experiment.header)
    try:
        endings, faults = _run(experiment, record, [store, *sinks] if store else sinks, reporter)
        endings.sort(key=_row)
        record.header = final_header(record, experiment, endings, faults)
    finally:
        if store and (record.nodes or record.header.complete):
            store.close(complete=record.header.complete, header=record.header)
        elif store:
            store.discard()
    notes = tracebacks(ending._replace(name=record.label(ending.name)) for ending in endings)
    if experiment.program and experiment.header.engine == "live":
        notes += unplanned_deaths(endings, len(experiment.positions), experiment.scenario)
    for text in notes:
        reporter.note(text)
    spec = experiment.settings.strategy
    return Run(
        record,
        spec if spec.is_custom else None,
        path=store and store.path,
        replay=experiment.header.engine != "array",
        returns=dict(chain.from_iterable(each.items() for each in endings if each.error is None)),
        failures={
            name: each.error for each in endings if each.error is not None for name in each.names
        },
    )


@explains(
    {
        "The run": {
            "positions": "Where the agents start: an array with a row, or a number, for each.",
            "engine": '"array" (the default) does only the arithmetic. "virtual" runs the agents '
            'on a simulated network and clock. "live" starts real processes.',
            "program": "An `async def main(agent, position)` that each agent runs in place of one "
            "average, by default on the virtual engine. See `run.returns` and `run.failures`.",
            "seed": "Makes `agent.random`, the virtual network, a random channel and a rule's "
            "draws repeatable.",
            "budget": "What one agent may send in the whole run, which the verdict checks, such as "
            '{"messages": 100}.',
            "out": "Also write the record to this file.",
            "force": "Replace that file if it exists.",
            **declared(EngineSettings, for_run=True),
        },
        "Strategy": STRATEGY,
        "Limits": declared(Limits, for_run=True),
        "Faults, which the agents recover from": {
            **declared(Scenario, for_run=True),
            "scenario": "Any of these faults, as a dict or a YAML or JSON file. Engines: virtual.",
        },
        "An imperfect channel, which changes the result": declared(Channel, for_run=True),
        "The agents": declared(AgentSettings, for_run=True),
    }
)
def simulate(
    positions: Any,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Run:
    """Run a whole swarm from its starting positions, and check that it reached their mean.

        run = deadbeat.simulate([1, 2, 6, 7], degree=2)
        run = deadbeat.simulate(range(9), engine="virtual", loss=0.1, crashes=["4@1"], seed=7)

    A run that does not reach consensus raises nothing: see `run.consensus` and `run.problems`.
    """
    check_keywords("simulate", options, RunOptions)
    check_force(out, force)
    header = Header(labels=_pair_by_name(positions, options))
    experiment = prepare(as_positions(positions), options, header)
    store = None if out is None else Store(out, experiment.header, force=force)
    run = run_experiment(experiment, store, LogReporter())
    for fact in run.record.exits.values():
        if fact.status == InputError.status:  # a mistake in a user's rule, as on the array engine
            raise InputError(fact.error)
    return run


def _pair_by_name(positions: Any, options: RunOptions) -> tuple[str, ...] | None:
    """If pandas holds the positions under labels, put a labelled graph or matrix in their order.

    Those labels then name the agents, and are returned.
    """
    labels = None
    names: list[Any] = list(positions.index) if hasattr(positions, "iloc") else []
    # pandas' own 0, 1, 2, … are no labels, and nor are labels that repeat.
    if names != list(range(len(names))) and len(set(names)) == len(names):
        from ..inputs.graphs.pairing import for_agents

        for key in ("matrix", "graph", "delay"):
            source = options.get(key)
            if source is not None and not (key == "delay" and is_one_number(source)):
                options[key] = for_agents(source, names)
                labels = tuple(map(str, names))
    return labels


def load(path: str | Path, *, strategy: StrategyLike | None = None) -> Run:
    """Open a record. Pass a user's own class as `strategy` to have its steps checked too."""
    spec = None if strategy is None else choose_strategy(strategy)
    return Run(read_record(path), spec, path=Path(path))
