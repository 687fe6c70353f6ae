"""One trial of a study: a program that is watched as it runs, with no record and no verdict."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..agents.runtime.ending import Ending
from ..errors import InputError, RefusedCallError
from ..strategies.base import Floats, Ints
from ..wording import option_name
from .array_programs import run_array_programs
from .experiment import Experiment, LogReporter, RunOptions, engines_for, prepare
from .virtual import run_virtual
from .watching import LogEntry as LogEntry
from .watching import Watcher


class TrialEnd(NamedTuple):
    """A trial stops at the first error of a program's own, so some agents may have no ending."""

    endings: list[Ending]
    diverged: bool
    """Whether that error was a call's refusal of a NaN or an infinity."""
    calls: int
    messages: int
    """The whole swarm's data messages. `bytes` is their size."""
    bytes: int
    most_messages: int
    """Those of the agent that sent most."""


def prepare_trial(positions: Floats, options: RunOptions) -> Experiment:
    """On the array engine, unless an option needs the virtual one."""
    fitting = "array" if "array" in engines_for(options) else "virtual"
    if (engine := options.get("engine") or fitting) == "live":
        raise InputError(
            f"the trials of a program run on {option_name('engine', 'array')} or "
            f"{option_name('engine', 'virtual')}, not live"
        )
    experiment = prepare(positions, {**options, "engine": engine})
    unrecorded = experiment.settings.model_copy(update={"expects_coordinator": False})
    return replace(experiment, settings=unrecorded)


def run_trial(
    positions: Floats,
    options: RunOptions,
    observe: Callable[[LogEntry], None],
    ended: Callable[[Ints, bool], None] | None = None,
    sent: Callable[[int | None, int, int], None] | None = None,
) -> TrialEnd:
    """The functions are a `Watcher`'s. `observe` is called inside `agent.log`."""
    experiment, watcher = prepare_trial(positions, options), Watcher(observe, ended, sent)
    if experiment.header.engine == "array":
        endings = run_array_programs(experiment, (), LogReporter(), watcher)
    else:
        endings, _ = run_virtual(experiment, (), LogReporter(), watcher)
    errors, tallies = [ending.error for ending in endings], watcher.tallies
    return TrialEnd(
        endings,
        any(isinstance(error, RefusedCallError) and error.is_not_finite for error in errors),
        max((tally.calls for tally in tallies), default=0),
        sum(tally.messages for tally in tallies),
        sum(tally.bytes for tally in tallies),
        max((int(tally.by_agent.max()) for tally in tallies), default=0),
    )
