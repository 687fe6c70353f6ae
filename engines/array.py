"""The array engine: the agents' own update rule, applied to the whole swarm at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from ..coordinator.collect.sink import Sink
from ..coordinator.record.series import extremes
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
from ..strategies.base import Block, Floats, Ints, Strategy
from ..strategies.stepping import run_rounds
from .experiment import Experiment, ProgressReporter

MOST_TRAJECTORY_BYTES = 4 << 30
_NODE = "array"
_ROSTER = "0" * 16
_ATTEMPT = {"node": _NODE, "call": 1, "roster": _ROSTER}


class Trajectory(NamedTuple):
    """The rounds that a whole swarm took for one average."""

    rounds: int
    final: Floats
    kept: Floats
    """By round: every position, or in a summary each coordinate's extremes."""
    is_summary: bool
    row_bytes: list[int]
    """The size of a row in each round's messages."""
    diverged: bool

    @staticmethod
    def at(start: Floats) -> "Trajectory":
        """Of no rounds."""
        return Trajectory(0, start, start[None], False, [], False)


class LikeRounds(NamedTuple):
    """The messages of some rounds in a row, from round t, which are all alike."""

    t: int
    rounds: int
    senders: Ints
    receivers: Ints
    sizes: Ints


def step_all(
    strategy: Strategy,
    swarm: Block,
    rounds: int,
    keep: Literal["positions", "extremes", "nothing"],
    progress: Callable[[int], None] | None = None,
) -> Trajectory:
    """Take these rounds with a block that holds every agent, or fewer if they diverge."""
    start, is_summary = swarm.position, keep != "positions"
    # For a summary only two rounds are held at a time, in alternating buffers.
    store = np.empty((2 if is_summary else rounds + 1, *start.shape), start.dtype)
    store[0] = start
    envelope: list[tuple[Floats, Floats]] = []
    row_bytes, t, diverged = list[int](), 0, False
    for t, positions, diverged in run_rounds(strategy, swarm, rounds, store):  # noqa: B007
        row_bytes.append(swarm.channels[0][0].nbytes)
        if keep == "extremes":
            envelope.append(extremes(positions[: swarm.period].real))
        if progress and t > 0:
            progress(t)
    kept = np.array(envelope) if is_summary else store[: t + 1]
    return Trajectory(t, store[t % len(store)], kept, is_summary, row_bytes[:t], diverged)


def traffic_of(strategy: Strategy, row_bytes: Sequence[int]) -> Iterator[LikeRounds]:
    """`row_bytes` has an item for each round."""
    t = 0
    for (_, size), same in groupby((strategy.phase(t), size) for t, size in enumerate(row_bytes)):
        rounds, (senders, receivers, parts) = len(list(same)), strategy.links(t)
        if len(senders):
            yield LikeRounds(t, rounds, senders, receivers, DATA_HEADER_SIZE + parts * size)
        t += rounds


def position_event(
    attempt: Mapping[str, object], trajectory: Trajectory, rows: slice | None = None
) -> Event:
    kind = Envelope if trajectory.is_summary else PositionsByRound
    data = trajectory.kept if rows is None else trajectory.kept[:, rows]
    return kind.model_validate({**attempt, "first": 0, "rounds": len(data), "data": data.real})


def message_events(attempt: Mapping[str, object], traffic: Iterable[LikeRounds]) -> Iterator[Event]:
    for t, rounds, senders, receivers, sizes in traffic:
        links = {"senders": senders, "receivers": receivers, "sizes": sizes}
        for side in "sent", "received":
            yield DataMessages.model_validate(
                {**attempt, **links, "first": t + 1, "rounds": rounds, "side": side}
            )


def run_array(experiment: Experiment, sinks: Sequence[Sink], reporter: ProgressReporter) -> None:
    """Step all the agents, then write the events that one node holding them all would report."""
    start, settings, strategy = experiment.positions, experiment.settings, experiment.strategy
    agents, indices = len(start), np.arange(len(start), dtype=np.int32)
    swarm = strategy.start(indices, start)
    row_bytes = swarm.channels[0][0].nbytes
    rounds, breach, _ = round_budget(strategy, settings.limits, settings.tolerance, row_bytes)
    summary = _keeps_summary(experiment.engine.summary, (rounds + 1) * start.nbytes, reporter)

    def progress(t: int) -> None:
        if t % 64 == 0 or agents > 1_000_000:
            reporter.progress(f"{agents} agents, round {t} of {rounds}")

    taken = step_all(strategy, swarm, rounds, "extremes" if summary else "positions", progress)
    # A reader of the record may not have the user's class, so its wiring is written out.
    traffic = traffic_of(strategy, taken.row_bytes) if settings.strategy.is_custom else ()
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
            data=start.copy() if summary else taken.kept[0],
        ),
        position_event(_ATTEMPT, taken),
        *message_events(_ATTEMPT, traffic),
        CallResult(
            node=_NODE,
            call=1,
            roster=_ROSTER,
            rounds=taken.rounds,
            adopted=False,
            failure=Failure(breach=breach) if breach and not taken.diverged else None,
            data=taken.final,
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
