"""`deadbeat run`."""

import signal
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..coordinator.record import Header as RecordHeader
from ..coordinator.store import Store
from ..engines.experiment import RunOptions, check_seed, new_seed, prepare
from ..engines.simulate import perform
from ..errors import InputError, StoppedError
from ..inputs.choice import choose_strategy
from ..inputs.hints import Hints
from ..inputs.positions import read_positions
from ..inputs.source import share_hints
from ..strategies.base import Floats
from . import agent_options as a
from . import dashboard_options as d
from . import fault_options as f
from .file_options import Decimal, Delimiter, Encoding, Header, Layout, Sheet
from .network_options import Timeout
from .options import Force, Json, Out, option
from .progress import Progress
from .strategy_options import (
    Base,
    Degree,
    Generators,
    Graph,
    Group,
    Matrix,
    StrategyName,
    strategy_arguments,
)

_PAPER_AGENTS, _PAPER_RANGE = 81, 50.0
_MOST_VALUES = 1 << 28

Agents = Annotated[int | None, option("--agents", "How many agents (default 81, as in the paper).")]
Positions = Annotated[
    Path | None,
    option(
        "--positions",
        "A row for each agent: CSV, TSV, a whitespace table, JSON, YAML, NPY or xlsx. Without "
        "it, positions are uniform in [-50, 50].",
        metavar="FILE",
    ),
]
Columns = Annotated[
    str | None,
    option(
        "--columns", "The coordinates, by name or by number from 1: x,y.", panel="Reading files"
    ),
]
Dim = Annotated[int | None, option("--dim", "Coordinates of each random position (default 1).")]
Seed = Annotated[int | None, option("--seed", "Repeat the random positions and virtual faults.")]
Engine = Annotated[
    str,
    option(
        "--engine",
        "live: OS processes over ZeroMQ. virtual: the same agents on a seeded, simulated "
        "network. array: the same rule on NumPy arrays.",
        metavar="NAME",
    ),
]
Processes = Annotated[
    int | None,
    option(
        "--processes", "Pack the agents into this many processes (default: one each, up to 256)."
    ),
]
Cluster = Annotated[
    str | None,
    option(
        "--cluster", "Place the agents on the workers of this Dask scheduler.", metavar="ADDRESS"
    ),
]
Summary = Annotated[
    bool, option("--summary", "Array engine: keep each round's extremes, not every position.")
]


def command(
    agents: Agents = None,
    positions: Positions = None,
    dim: Dim = None,
    seed: Seed = None,
    engine: Engine = "live",
    processes: Processes = None,
    cluster: Cluster = None,
    tolerance: a.Tolerance = None,
    pace: a.Pace = None,
    summary: Summary = False,
    out: Out = None,
    force: Force = False,
    json: Json = False,
    dashboard: d.Serve = False,
    dashboard_host: d.Host = None,
    dashboard_port: d.Port = None,
    dashboard_allow: d.Allow = None,
    strategy: StrategyName = None,
    degree: Degree = None,
    base: Base = None,
    matrix: Matrix = None,
    graph: Graph = None,
    group: Group = None,
    generators: Generators = None,
    max_rounds: a.MaxRounds = None,
    max_messages: a.MaxMessages = None,
    max_bytes: a.MaxBytes = None,
    max_degree: a.MaxDegree = None,
    max_traffic: a.MaxTraffic = None,
    kill: f.Kill = None,
    min_agents: a.MinAgents = None,
    patience: a.Patience = None,
    timeout: Timeout = None,
    scenario: f.ScenarioFile = None,
    delay: f.Delay = None,
    jitter: f.Jitter = None,
    loss: f.Loss = None,
    duplication: f.Duplication = None,
    reordering: f.Reordering = None,
    stagger: f.Stagger = None,
    crash_rate: f.CrashRate = None,
    pause: f.Pause = None,
    partition: f.Partition = None,
    columns: Columns = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
    layout: Layout = None,
) -> None:
    """Start a whole swarm here, record it, and print the verdict."""
    given, progress = locals(), Progress()
    choice = strategy_arguments(given)
    hints, links = choice.get("hints"), base or matrix or graph
    if hints and positions:
        hints, choice["hints"] = share_hints(hints, positions, links) if links else (hints, None)
    spec = choose_strategy(strategy, **choice)
    check_seed(seed)
    if positions is None:
        seed = new_seed() if seed is None else seed
        start, facts = _random_positions(agents, spec.agents, dim, columns, seed), RecordHeader()
    else:
        start, facts = _file_positions(positions, given, hints, progress)
    options = RunOptions(
        **a.limit_arguments(given),
        **f.fault_arguments(given),
        strategy=spec,
        engine=engine,
        seed=seed,
        processes=processes,
        cluster=cluster,
        tolerance=tolerance,
        pace=pace,
        summary=summary or None,
        min_agents=min_agents,
        patience=patience,
        timeout=timeout,
        scenario=scenario,
    )
    experiment = prepare(start, options, facts)
    signal.signal(signal.SIGTERM, _stop)
    with d.serving(given, experiment.header) as served:
        store = Store(out, experiment.header, force=force)
        try:
            run = perform(experiment, store, progress, [served] if served else [])
        finally:
            progress.clear()
        if run.verdict.status == InputError.status:
            raise InputError(run.problems[0])
        d.conclude(run, served, json=json)


def _stop(number: int, _: object) -> None:
    raise StoppedError(number)


def _random_positions(
    agents: int | None, fixed: int | None, dim: int | None, columns: str | None, seed: int
) -> Floats:
    if columns is not None:
        raise InputError("--columns picks from a file: give --positions too, or use --dim")
    shape = (fixed or _PAPER_AGENTS) if agents is None else agents, 1 if dim is None else dim
    for flag, size in zip(("--agents", "--dim"), shape, strict=True):
        if size < 1:
            raise InputError(f"{flag} must be at least 1, not {size}")
    if shape[0] * shape[1] > _MOST_VALUES:
        raise InputError(f"--agents times --dim must be at most {_MOST_VALUES}")
    return np.random.default_rng(seed).uniform(-_PAPER_RANGE, _PAPER_RANGE, shape)


def _file_positions(
    path: Path, given: dict[str, Any], hints: Hints | None, progress: Progress
) -> tuple[Floats, RecordHeader]:
    table = read_positions(path, columns=given["columns"], hints=hints)
    sizes = zip(("agents", "dim"), table.values.shape, ("rows", "coordinates"), strict=True)
    for name, found, unit in sizes:
        if given[name] not in (None, found):
            raise InputError(
                f"--{name} is {given[name]}, but {path} has {found} {unit}: leave it out"
            )
    for note in table.notes:
        progress.note(note)
    if given["seed"] is not None and given["engine"] != "virtual":
        progress.note("--seed is recorded, but nothing in this run is random")
    return table.values, RecordHeader(labels=table.names, columns=table.columns)
