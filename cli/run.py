"""`deadbeat run`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ..agents.options import take_strategy
from ..agents.settings import AgentSettings
from ..coordinator.record.model import Header
from ..coordinator.record.sqlite import Store
from ..engines.experiment import AGENT_OPTIONS, RunOptions, check_swarm_size, new_seed, prepare
from ..engines.settings import TUNING_PANEL, EngineSettings
from ..engines.simulate import run_experiment
from ..errors import InputError
from ..inputs.formats.hints import Hints
from ..inputs.positions.arrays import PAPER_AGENTS, random_positions
from ..inputs.strategy.choice import StrategyOptions
from ..strategies.base import Floats
from .agent_options import LIMITS
from .budget_option import Budget
from .dashboard_options import DASHBOARD, conclude, serving
from .fault_options import FAULTS
from .file_options import READING
from .options import RECORD_OUT, Force, Json, option, options_of, setting, takes, values_of
from .program_options import PROGRAM, results_alone
from .progress import Progress
from .signals import stop_on_sigterm
from .strategy_options import CHANNEL, STRATEGY, strategy_arguments

if TYPE_CHECKING:
    from ..inputs.positions.file import Positions as Table

EXAMPLES = """
# Nine agents in the plane, recorded in nine.db
deadbeat run --agents 9 --dim 2 --out nine.db
# Kill agent 4 before round 1, and see the other eight recover
deadbeat run --agents 9 --crash 4@1
# A simulated network that loses a fifth of its messages
deadbeat run --agents 27 --engine virtual --loss 0.2 --seed 1
"""

Agents = Annotated[int | None, option("--agents", "How many agents (default 81).")]
Positions = Annotated[
    Path | None,
    option(
        "--positions",
        "Starting positions, a row for each agent: CSV, JSON, NPY, MAT, xlsx and more. Default: "
        "random in [-50, 50].",
        metavar="FILE",
    ),
]
Dim = Annotated[int | None, option("--dim", "Coordinates of each random position (default 1).")]
Seed = Annotated[int | None, option("--seed", "Make all that is random repeatable.")]
Engine = Annotated[
    str,
    option(
        "--engine",
        "live (the default): real processes and sockets. virtual: the same agents on a simulated "
        "network. array: only the arithmetic.",
        metavar="NAME",
        show_default=False,
    ),
]
_ENGINE = options_of(EngineSettings)
# A run has no network options, so --timeout, which would stand among those, joins the faults.
_DECLARED = {
    **options_of(AgentSettings, panel="Faults"),
    "tolerance": Annotated[float | None, setting(AgentSettings, "tolerance", panel=TUNING_PANEL)],
    "pace": Annotated[
        float | None, setting(AgentSettings, "pace", panel=TUNING_PANEL, metavar="SECONDS")
    ],
}
_FOR_AGENTS = {name: _DECLARED[name] for name in AGENT_OPTIONS}


@takes(LIMITS, FAULTS, CHANNEL, STRATEGY, DASHBOARD, _ENGINE, _FOR_AGENTS, READING)
@stop_on_sigterm()
def command(
    agents: Agents = None,
    dim: Dim = None,
    positions: Positions = None,
    seed: Seed = None,
    engine: Engine = "live",
    program: Annotated[str | None, PROGRAM] = None,
    budget: Budget = None,
    out: Annotated[Path | None, RECORD_OUT] = None,
    force: Force = False,
    json: Json = False,
    **given: Any,
) -> None:
    progress, choice = Progress(), strategy_arguments(given)
    table = None if positions is None else _read(positions, choice, given, agents, dim)
    spec = take_strategy({**choice, "strategy": given["strategy"]}, has_program=bool(program))
    if table is not None:
        start, header = table.values, Header(labels=table.names, columns=table.columns)
    else:
        seed = new_seed() if seed is None else seed
        agents = (spec.agents or PAPER_AGENTS) if agents is None else agents
        check_swarm_size(agents, engine)  # Before the memory for the positions is taken.
        start, header = random_positions(agents, 1 if dim is None else dim, seed), Header()

    options = RunOptions(
        **values_of({**CHANNEL, **LIMITS, **_ENGINE, **_FOR_AGENTS, **FAULTS}, given),
        strategy=spec,
        engine=engine,
        program=program,
        params=choice.get("params") if program else None,
        seed=seed,
        budget=budget,
    )
    with results_alone(json):
        experiment = prepare(start, options, header)
    with serving(given, experiment.header) as served:
        is_shared = served or experiment.program or spec.is_custom
        experiment = replace(experiment, owns_process=not is_shared)
        store = Store(out, experiment.header, force=force)
        try:
            with results_alone(json):
                run = run_experiment(experiment, store, progress, [served] if served else [])
        except KeyboardInterrupt:
            if store.path.exists():
                progress.note(f"stopped early: the record is {store.path}")
            raise
        finally:
            progress.clear()
        if run.verdict.status == InputError.status:
            raise InputError(run.problems[0])
        conclude(run, served, json=json)


def _read(
    path: Path, choice: StrategyOptions, given: dict[str, Any], agents: int | None, dim: int | None
) -> "Table":
    """Read the positions, and prepare `choice` to pair any file of links with them."""
    from ..inputs.formats.two_files import share_hints
    from ..inputs.graphs.pairing import PairedPath
    from ..inputs.positions.file import read_positions

    hints, links = None, given["base"] or given["matrix"] or given["graph"]
    if choice.get("hints"):
        hints = Hints.model_validate(choice.get("hints"))
        hints, choice["hints"] = share_hints(hints, path, links) if links else (hints, None)
    table = read_positions(path, hints=hints)
    _check_sizes(path, table.values, agents, dim)
    for name in ("matrix", "graph"):
        if given[name]:
            choice[name] = PairedPath(given[name], table.identifiers)
    return table


def _check_sizes(path: Path, values: Floats, agents: int | None, dim: int | None) -> None:
    asked = ("--agents", agents, "rows"), ("--dim", dim, "coordinates")
    for (flag, wanted, unit), found in zip(asked, values.shape, strict=True):
        if wanted not in (None, found):
            raise InputError(f"{flag} is {wanted}, but {path} has {found} {unit}: leave it out")
