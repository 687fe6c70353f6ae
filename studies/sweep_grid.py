"""The runs of a sweep: every combination of some lists, and what is measured in each."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..engines.experiment import Logged, prepare
from ..engines.simulate import perform
from ..errors import InputError
from ..inputs.arguments import as_list, check_seed
from ..inputs.choice import choose_strategy
from ..inputs.positions import random_positions, random_shape
from ..network.limits import Limits
from ..strategies.spec import StrategySpec
from ..wording import named
from .analysis import with_degree

MOST_RUNS = 100_000


@dataclass(frozen=True)
class Trial:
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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Cell:
    """One run, ready to be sent to a worker."""

    agents: int
    spec: StrategySpec
    limits: Limits
    loss: float | None
    seed: int
    engine: str
    dim: int
    tolerance: float | None

    def options(self) -> Any:
        return self.limits.model_dump() | {
            "strategy": self.spec,
            "engine": self.engine,
            "loss": self.loss,
            "seed": self.seed,
            "tolerance": self.tolerance,
            "summary": self.engine == "array" or None,
        }


def measure(cell: Cell) -> Trial:
    """The same run as `deadbeat run` with these options."""
    asked: dict[str, Any] = cell.limits.model_dump() | {
        "agents": cell.agents,
        "strategy": cell.spec.name,
        "degree": cell.spec.degree,
        "loss": cell.loss,
        "seed": cell.seed,
        "engine": cell.engine,
    }
    positions = random_positions(cell.agents, cell.dim, cell.seed)
    try:
        run = perform(prepare(positions, cell.options(), drawn=True), None, Logged())
    except InputError as error:  # such as a torus for an N that is no square
        return Trial(**asked, status=error.status, problem=str(error))
    verdict, messages, bound = run.verdict, run.messages, run.rounds_bound
    has_control = cell.engine != "array"
    return Trial(
        **asked,
        status=verdict.status,
        consensus=run.consensus,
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
    )


def cells_of(
    axes: Mapping[str, Any], engine: str | None, dim: int, tolerance: float | None
) -> list[Cell]:
    """Every combination. A mistake in any one value is refused before the first run."""
    values = {name: as_list(value) or [None] for name, value in axes.items()}
    if (runs := prod(map(len, values.values()))) > MOST_RUNS:
        raise InputError(f"that is {runs:,} runs, and a sweep takes at most {MOST_RUNS:,}")
    sizes = [random_shape(agents, dim)[0] for agents in as_list(axes["agents"])]
    for seed in values["seed"]:
        check_seed(seed)
    chosen = [choose_strategy(strategy) for strategy in values["strategy"]]
    if values["degree"] != [None] and all(spec.degree is None for spec in chosen):
        raise InputError(f"{named('degree')} applies to none of these strategies: leave it out")
    specs = [with_degree(spec, degree) for spec in chosen for degree in values["degree"]]
    limits = [
        Limits.of(**dict(zip(Limits.model_fields, some, strict=True)))
        for some in product(*(values[name] for name in Limits.model_fields))
    ]
    if engine is None:
        engine = "array" if values["loss"] == values["max_traffic"] == [None] else "virtual"
    probe = max(limits, key=lambda some: some.max_traffic or 0)  # the one that an engine may refuse
    for loss in values["loss"]:
        trial = Cell(1, StrategySpec(), probe, loss, 0, engine, 1, tolerance)
        prepare(np.zeros((1, 1)), trial.options(), drawn=True)
    combinations = product(specs, sizes, limits, values["loss"], values["seed"])
    return [
        Cell(agents, spec, some, loss, seed or 0, engine, dim, tolerance)
        for spec, agents, some, loss, seed in dict.fromkeys(combinations)
    ]
