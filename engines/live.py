"""The live engine: agents as OS processes on loopback TCP, watched by a coordinator in this one."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from ..agents.settings import AgentSettings
from ..coordinator.observer import Observer, Sink
from ..errors import InputError
from ..network.descriptors import most_processes, require_files_for
from ..wording import named
from .experiment import Audience, Experiment
from .nursery import Brood, Job, Nurseries

MOST_UNPACKED = 256
"""Above this, starting a process for each agent takes most of a run (docs/performance.md)."""


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def choose_processes(experiment: Experiment, audience: Audience, packed: int) -> int:
    """One for each agent, unless the user says otherwise or that would be too many."""
    agents = len(experiment.positions)
    if experiment.processes is not None:
        require_files_for(experiment.processes, f"a lower {named('processes')}")
        return experiment.processes
    if agents <= min(MOST_UNPACKED, most_processes()):
        return agents
    victims = len({crash.agent for crash in experiment.scenario.crashes})
    processes = min(agents, min(packed, most_processes()) + victims)
    reason = "" if agents > MOST_UNPACKED else ", as `ulimit -n` is too low for one each"
    audience.note(
        f"packing {agents} agents into {processes} processes{reason} (see {named('processes')})"
    )
    return processes


def make_broods(experiment: Experiment, processes: int) -> list[Brood]:
    """An agent that is to be killed gets a process to itself."""
    positions = experiment.positions
    crashes = sorted(experiment.scenario.crashes, key=lambda crash: -(crash.round or 1))
    doomed = {crash.agent: (crash.round or 1) - 1 for crash in crashes}
    rest = np.setdiff1d(np.arange(len(positions)), list(doomed))
    if len(rest) and processes <= len(doomed):
        raise InputError(
            f"each agent to kill needs its own process: use {named('processes', len(doomed) + 1)}"
        )
    groups = np.array_split(rest, processes - len(doomed)) if len(rest) else []
    broods = [Brood(rows.tolist(), positions[rows]) for rows in groups]
    broods += [Brood([row], positions[[row]], t) for row, t in doomed.items()]
    return sorted(broods, key=lambda brood: brood.rows[0])


def watch_swarm(
    observer: Observer,
    settings: AgentSettings,
    have_ended: Callable[[], bool],
    sinks: Sequence[Sink],
    audience: Audience,
) -> None:
    """Record until the processes have ended, or all that ever will."""
    waits = settings.silence, settings.timeout
    observer.watch(
        sinks, lambda: have_ended() or observer.recorder.is_deserted(*waits), audience.progress
    )


def run_live(experiment: Experiment, sinks: Sequence[Sink], audience: Audience) -> None:
    settings = experiment.settings
    broods = make_broods(experiment, choose_processes(experiment, audience, cores()))
    with closing(Observer(settings)) as observer, closing(Nurseries()) as nurseries:
        nurseries.start(Job(settings, broods, (observer.contact,)))
        watch_swarm(observer, settings, lambda: nurseries.are_over, sinks, audience)
