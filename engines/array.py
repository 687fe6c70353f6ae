"""The array engine: the agents' own update rule, applied to the whole swarm at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..coordinator.collect.driver import Sink
from ..coordinator.record.calls import extremes
from ..errors import InputError
from ..network.protocol.budgets import round_budget
from ..network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Envelope,
    Event,
    NodeExit,
    NodeJoined,
    PositionsByRound,
    RosterInstalled,
)
from ..network.protocol.messages import Failure
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..strategies.base import Floats, Strategy
from ..strategies.stepping import run_rounds
from .experiment import Experiment, ProgressReporter

MOST_TRAJECTORY_BYTES = 4 << 30
_NODE = "array"
_ROSTER = "0" * 16
_ATTEMPT = {"node": _NODE, "call": 1, "roster": _ROSTER}


def run_array(experiment: Experiment, sinks: Sequence[Sink], reporter: ProgressReporter) -> None:
    """Step all the agents, then write the events that one node holding them all would report."""
    start, settings, strategy = experiment.positions, experiment.settings, experiment.strategy
    agents, indices = len(start), np.arange(len(start), dtype=np.int32)
    swarm = strategy.start(indices, start)
    row_bytes = [swarm.channels[0][0].nbytes]
    rounds, breach, _ = round_budget(strategy, settings.limits, settings.tolerance, row_bytes[0])
    summary = _keeps_summary(experiment.engine.summary, (rounds + 1) * start.nbytes, reporter)
    # For a summary only two rounds are held at a time, in alternating buffers.
    store = np.empty((2 if summary else rounds + 1, *start.shape), start.dtype)
    store[0] = start
    inputs = start.copy() if summary else store[0]
    envelope: list[tuple[Floats, Floats]] = []
    for t, positions, diverged in run_rounds(strategy, swarm, rounds, store):
        if t > 0:
            row_bytes.append(swarm.channels[0][0].nbytes)
        if summary:
            envelope.append(extremes(positions[: swarm.period]))
        if diverged:
            rounds, breach = t, None
        elif t > 0 and (t % 64 == 0 or agents > 1_000_000):
            reporter.progress(f"{agents} agents, round {t} of {rounds}")
    kind, data = (
        (Envelope, np.array(envelope)) if summary else (PositionsByRound, store[: rounds + 1])
    )
    events: list[Event] = [
        NodeJoined(node=_NODE, address="", agents=agents, names=None, setup=settings.setup),
        RosterInstalled(
            node=_NODE, roster=_ROSTER, origin=_ROSTER, epoch=1, size=agents, indices=indices
        ),
        CallInput(
            node=_NODE,
            call=1,
            request="mean",
            itemsize=8 if start.itemsize == 8 else 4,
            shape=start.shape[1:],
            data=inputs,
        ),
        kind.model_validate(_ATTEMPT | {"first": 0, "rounds": rounds + 1, "data": data}),
        *(_links(strategy, row_bytes[:rounds]) if settings.strategy.is_custom else ()),
        CallResult(
            node=_NODE,
            call=1,
            roster=_ROSTER,
            rounds=rounds,
            adopted=False,
            failure=breach and Failure(breach=breach),
            data=store[rounds % len(store)],
        ),
        NodeExit(node=_NODE, status=0, error="", failure=None, dropped=0),
    ]
    for sink in sinks:
        sink.write(events, {})


def _keeps_summary(wanted: bool | None, size: int, reporter: ProgressReporter) -> bool:
    is_too_large = size > MOST_TRAJECTORY_BYTES
    if is_too_large and wanted is False:
        raise InputError(f"the trajectories would take {size / 2**30:.1f} GiB: keep a summary")
    if is_too_large and wanted is None:
        reporter.note(f"the trajectories would take {size / 2**30:.1f} GiB: keeping a summary")
    return bool(wanted) or is_too_large


def _links(strategy: Strategy, row_bytes: list[int]) -> Iterator[Event]:
    """A reader of the record may not have the user's class, so its wiring is written out."""
    for t, size in enumerate(row_bytes):
        senders, receivers, parts = strategy.links(t)
        fields = {
            "senders": senders,
            "receivers": receivers,
            "sizes": DATA_HEADER_SIZE + parts * size,
        }
        for side in ("sent", "received") if len(senders) else ():
            yield DataMessages.model_validate(
                _ATTEMPT | fields | {"first": t + 1, "rounds": 1, "side": side}
            )
