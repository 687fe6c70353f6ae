"""One entry in one trial, with no record: all that is kept is the metric's curve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engines.endings import tracebacks
from ..engines.trial import TrialEnd, prepare_trial, run_trial
from ..errors import DeadbeatError, InputError, LimitError, SwarmError
from ..inputs.arguments import take
from ..inputs.strategy.channel import ChannelOptions, choose_channel, on_channel
from ..strategies.coo import Doubles
from ..strategies.stepping import run_rounds
from ..wording import one_line
from .curves import ROUND_SECONDS
from .entries import Entry
from .metrics import Meter, Metric
from .problems import TrialInput
from .swarm_log import SwarmEntry, SwarmLog
from .trials import traffic


class MeasuredRun(NamedTuple):
    """What a study keeps of one run."""

    curve: Doubles
    """A row for each of `COLUMNS`."""
    metric: str
    """What was measured."""
    diverged: bool
    stopped: DeadbeatError | None
    """The limit or the fault that ended some agent's program."""
    last_means: dict[str, float | None]
    totals: dict[str, int]
    """A program's calls and data, by the titles of a sweep's columns."""


def meter_for(entry: Entry, trial: TrialInput, metric: Metric) -> Meter:
    return Meter(metric, {**trial.params, **entry.params, "positions": trial.positions})


def run_options(entry: Entry, trial: TrialInput) -> Any:
    """The keywords of `simulate`."""
    options = {**entry.options, "strategy": entry.spec_in(trial.params), "seed": trial.seed}
    if entry.program is None:
        return options
    return options | {"program": entry.program.function, "params": {**trial.params, **entry.params}}


def check_program(entry: Entry, trial: TrialInput) -> None:
    """Refuse options that do not fit, before any run starts."""
    prepare_trial(trial.positions, run_options(entry, trial))


def measure_run(
    entry: Entry, trial: TrialInput, metric: Metric, *, needs_curve: bool = True
) -> MeasuredRun:
    """An exception in the user's code is raised as an error that holds its traceback."""
    meter, totals = meter_for(entry, trial, metric), {}
    try:
        # Overflow is counted, so NumPy need not warn of it in every trial.
        with np.errstate(over="ignore", invalid="ignore"):
            if entry.program is None:
                diverged, stopped = _follow_strategy(entry, trial, meter), None
            else:
                end = _follow_program(entry, trial, meter)
                totals = _totals(end)
                overflowed = any(isinstance(each.error, OverflowError) for each in end.endings)
                diverged = end.diverged or overflowed or meter.has_diverged
                stopped = None if diverged else _check_endings(end)
            if needs_curve and not (diverged or stopped):
                meter.check_measured()
            means = meter.last_means()
    except DeadbeatError as error:
        kind = InputError if isinstance(error, InputError) else DeadbeatError
        raise kind(f"in {entry.label}, with seed {trial.seed}, {error}") from None
    return MeasuredRun(meter.curve(diverged), meter.name, diverged, stopped, means, totals)


RunJob = tuple[int, int, TrialInput]
"""The number of an entry, that of a trial, and the trial."""


def run_job(entries: Sequence[Entry], metric: Metric, job: RunJob) -> MeasuredRun:
    return measure_run(entries[job[0]], job[2], metric)


def _follow_program(entry: Entry, trial: TrialInput, meter: Meter) -> TrialEnd:
    log = SwarmLog(len(trial.positions), meter)
    end = run_trial(trial.positions, run_options(entry, trial), log.add, log.ended, log.sent)
    if meter.error:
        raise meter.error
    log.close()
    return end


def _totals(end: TrialEnd) -> dict[str, int]:
    return {
        "rounds_spent": end.calls,
        "messages_per_agent": end.most_messages,
        "total_messages": end.messages,
        "total_bytes": end.bytes,
    }


def _check_endings(end: TrialEnd) -> DeadbeatError | None:
    """A limit or a fault that stops an agent is a result. Any other error is the program's."""
    failed = [each for each in end.endings if each.error is not None]
    if own := [each for each in failed if not isinstance(each.error, LimitError | SwarmError)]:
        kind = InputError if isinstance(own[0].error, InputError) else DeadbeatError
        raise kind(next(iter(tracebacks(own)), str(own[0].error)))
    if not failed:
        return None
    error = next((e.error for e in failed if isinstance(e.error, LimitError)), failed[0].error)
    return (LimitError if isinstance(error, LimitError) else SwarmError)(one_line(str(error)))


def _follow_strategy(entry: Entry, trial: TrialInput, meter: Meter) -> bool:
    """A strategy alone logs its positions as x in every round from 0. True if it diverges."""
    channel = choose_channel(**take(dict(entry.options), ChannelOptions))
    spec, start = on_channel(entry.spec_in(trial.params), channel, trial.seed), trial.positions
    strategy = spec.build_on_channel(len(start))
    rounds = strategy.length or 0
    messages, size = traffic(strategy, rounds, start[0].nbytes)
    for t, x, diverged in run_rounds(
        strategy, strategy.start(np.arange(len(start)), start), rounds
    ):
        if diverged:
            return True
        meter.add(SwarmEntry({"x": x}, t, messages[t], size[t], t * ROUND_SECONDS))
    return meter.has_diverged
