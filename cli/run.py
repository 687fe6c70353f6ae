"""`deadbeat run`."""

from pathlib import Path
from typing import Annotated, Any

from ..agents.settings import AgentSettings
from ..coordinator.record import Header
from ..coordinator.store import Store
from ..engines.experiment import RunOptions, new_seed, prepare
from ..engines.simulate import perform
from ..errors import InputError
from ..inputs.choice import choose_strategy
from ..inputs.hints import Hints
from ..inputs.positions import PAPER_AGENTS, random_positions, read_positions
from ..inputs.source import share_hints
from ..strategies.base import Floats
from .agent_options import LIMITS, RECOVERY, Pace, Tolerance, limit_arguments
from .dashboard_options import DASHBOARD, conclude, serving
from .fault_options import FAULTS, fault_arguments
from .file_options import READING
from .options import Force, Json, Out, option, setting, switch, takes
from .progress import Progress
from .signals import stop_on_sigterm
from .strategy_options import STRATEGY, strategy_arguments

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
        "--columns",
        "The coordinates, by name or by number from 1: x,y.",
        panel="Reading files",
        metavar="LIST",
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
    bool, switch("--summary", "Array engine: keep each round's extremes, not every position.")
]
Timeout = Annotated[
    float | None, setting(AgentSettings, "timeout", panel="Faults", metavar="SECONDS")
]


@takes(
    STRATEGY,
    LIMITS,
    FAULTS,
    RECOVERY,
    {"timeout": Timeout},
    DASHBOARD,
    {"columns": Columns},
    READING,
)
@stop_on_sigterm()
def command(
    agents: Agents = None,
    positions: Positions = None,
    dim: Dim = None,
    seed: Seed = None,
    engine: Engine = "live",
    processes: Processes = None,
    cluster: Cluster = None,
    tolerance: Tolerance = None,
    pace: Pace = None,
    summary: Summary = False,
    out: Out = None,
    force: Force = False,
    json: Json = False,
    **given: Any,
) -> None:
    """Start a whole swarm here, record it, and print the verdict."""
    progress, choice = Progress(), strategy_arguments(given)
    hints, links = None, given["base"] or given["matrix"] or given["graph"]
    if positions and choice.get("hints"):
        hints = Hints.model_validate(choice.get("hints"))
        hints, choice["hints"] = share_hints(hints, positions, links) if links else (hints, None)
    spec = choose_strategy(given["strategy"], **choice)
    if positions is not None:
        table = read_positions(positions, columns=given["columns"], hints=hints)
        _check_sizes(positions, table.values, agents, dim)
        for note in table.notes:
            progress.note(note)
        start, facts = table.values, Header(labels=table.names, columns=table.columns)
    elif given["columns"] is not None:
        raise InputError("--columns picks from a file: give --positions too, or use --dim")
    else:
        seed = new_seed() if seed is None else seed
        agents = (spec.agents or PAPER_AGENTS) if agents is None else agents
        start, facts = random_positions(agents, 1 if dim is None else dim, seed), Header()

    options = RunOptions(
        **limit_arguments(given),
        **fault_arguments(given),
        strategy=spec,
        engine=engine,
        seed=seed,
        processes=processes,
        cluster=cluster,
        tolerance=tolerance,
        pace=pace,
        summary=summary or None,
        min_agents=given["min_agents"],
        patience=given["patience"],
        timeout=given["timeout"],
        scenario=given["scenario"],
    )
    experiment = prepare(start, options, facts, drawn=positions is None)
    with serving(given, experiment.header) as served:
        store = Store(out, experiment.header, force=force)
        try:
            run = perform(experiment, store, progress, [served] if served else [])
        except KeyboardInterrupt:
            if store.path.exists():
                progress.note(f"stopped early: the record is {store.path}")
            raise
        finally:
            progress.clear()
        if run.verdict.status == InputError.status:
            raise InputError(run.problems[0])
        conclude(run, served, json=json)


def _check_sizes(path: Path, values: Floats, agents: int | None, dim: int | None) -> None:
    asked = ("--agents", agents, "rows"), ("--dim", dim, "coordinates")
    for (flag, wanted, unit), found in zip(asked, values.shape, strict=True):
        if wanted not in (None, found):
            raise InputError(f"{flag} is {wanted}, but {path} has {found} {unit}: leave it out")
