"""`simulate` and `load`: a whole swarm from one call, on any engine."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from ..coordinator.observer import Sink
from ..coordinator.record import Record
from ..coordinator.run import Run
from ..coordinator.store import Store, read_record
from ..errors import InputError
from ..inputs.arguments import check_keywords
from ..inputs.choice import StrategyLike, choose_strategy
from ..inputs.positions import as_positions
from .array import run_array
from .experiment import Audience, Engine, Experiment, Logged, RunOptions, prepare
from .live import run_live
from .virtual import run_virtual


def _engine(experiment: Experiment) -> Engine:
    if experiment.cluster is not None:
        from .cluster import run_cluster

        return run_cluster
    return {"array": run_array, "virtual": run_virtual, "live": run_live}[experiment.header.engine]


def perform(
    experiment: Experiment, store: Store | None, audience: Audience, sinks: Sequence[Sink] = ()
) -> Run:
    """Run an experiment. The store is closed whatever happens, and removed if nothing did."""
    record, is_complete = Record(experiment.header), False
    try:
        _engine(experiment)(experiment, [record, *([store] if store else []), *sinks], audience)
        is_complete = True
    finally:
        if store and (record.facts or is_complete):
            store.close(complete=is_complete)
        elif store:
            store.discard()
    record.header = record.header.model_copy(update={"complete": True})
    spec = experiment.settings.strategy
    return Run(
        record,
        spec if spec.is_custom else None,
        path=store and store.path,
        replay=experiment.header.engine != "array",
    )


def simulate(
    positions: Any,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Run:
    """Run one average over `positions`, an array with a row for each agent, and judge it.

    `engine` is "array" (the default), "virtual" or "live". A run that does not reach consensus is
    returned all the same: see `run.consensus` and `run.problems`. `out` also writes the record.
    """
    check_keywords("simulate", options, RunOptions)
    if force and out is None:
        raise InputError("`force` replaces the file that `out` names: give both, or neither")
    experiment = prepare(as_positions(positions), options)
    store = None if out is None else Store(out, experiment.header, force=force)
    run = perform(experiment, store, Logged())
    for fact in run.record.exits.values():
        if fact.status == InputError.status:  # a mistake in a user's rule, as on the array engine
            raise InputError(fact.error)
    return run


def load(path: str | Path, *, strategy: StrategyLike = None) -> Run:
    """Open a record. Pass a user's own class as `strategy` to have its steps checked too."""
    spec = None if strategy is None else choose_strategy(strategy)
    return Run(read_record(path), spec, path=Path(path))
