"""The live engine: agents as OS processes on loopback TCP, watched by a coordinator in this one."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

import numpy as np

from ..agents.runtime.ending import Ending
from ..coordinator.collect.driver import CollectorDriver
from ..coordinator.collect.sink import Sink
from ..errors import InputError
from ..network.transport.fd_limit import most_processes, require_files_for
from ..subprocesses import can_fork, cores
from ..wording import option_name
from .agent_process import Job, ProcessSpec
from .endings import unpickled
from .experiment import Experiment, ProgressReporter
from .fork_server import AgentProcesses
from .latecomers import Latecomers
from .sent_given import send_given
from .sent_program import send_program

MOST_UNPACKED = 256
"""Above this, starting a process for each agent takes most of a run (docs/performance.md)."""


def choose_processes(
    experiment: Experiment, reporter: ProgressReporter, packed: int, *, forks: bool
) -> int:
    """One for each agent, unless the user says otherwise or that would be too many.

    `packed` is how many to use then. `forks`: whether the hosts of the agents can fork.
    """
    agents = len(experiment.positions)
    if experiment.program and not experiment.given.vectorized and agents > most_processes():
        raise InputError(
            f"each agent of a program has sockets of its own, and `ulimit -n` allows for "
            f"{most_processes()} agents: raise it, or use {option_name('engine', 'virtual')}"
        )
    if experiment.engine.processes is not None:
        require_files_for(experiment.engine.processes, f"a lower {option_name('processes')}")
        return experiment.engine.processes
    if agents > MOST_UNPACKED:
        reason = ""
    elif not forks:
        reason = ", as each takes a whole new Python on this system"
    elif agents > most_processes():
        reason = ", as `ulimit -n` is too low for one each"
    else:
        return agents
    scenario = experiment.scenario
    alone = len({each.agent for each in (*scenario.crashes, *scenario.joins)})
    processes = min(agents, min(packed, most_processes()) + alone)
    if processes < agents:
        into = "1 process" if processes == 1 else f"{processes} processes"
        reporter.note(
            f"packing {agents} agents into {into}{reason} (see {option_name('processes')})"
        )
    return processes


def assign_processes(experiment: Experiment, processes: int) -> list[ProcessSpec]:
    """An agent that is to be killed, or to join late, gets a process to itself."""
    positions, scenario = experiment.positions, experiment.scenario
    crashes = sorted(scenario.crashes, key=lambda crash: -(crash.round or 1))
    alone: dict[int, int | None] = {join.agent: None for join in scenario.joins}
    alone |= {crash.agent: (crash.round or 1) - 1 for crash in crashes}
    rest = np.delete(np.arange(len(positions)), list(alone))
    if len(rest) and processes <= len(alone):
        which = "to kill or to start late" if scenario.joins else "to kill"
        raise InputError(
            f"each agent {which} needs its own process: use "
            f"{option_name('processes', len(alone) + 1)}"
        )
    groups = np.array_split(rest, processes - len(alone)) if len(rest) else []
    specs = [ProcessSpec(rows.tolist(), positions[rows]) for rows in groups]
    specs += [ProcessSpec([row], positions[[row]], t) for row, t in alone.items()]
    return sorted(specs, key=lambda spec: spec.rows[0])


def whole_job(experiment: Experiment, processes: int, coordinator: CollectorDriver) -> Job:
    specs, program = assign_processes(experiment, processes), experiment.program
    job, agents = Job(experiment.settings, specs, (coordinator.contact,)), len(experiment.positions)
    if program is None:
        return job
    given = send_given(experiment.given, agents)
    return job._replace(program=send_program(program, agents), given=given)


def watch_swarm(
    coordinator: CollectorDriver,
    experiment: Experiment,
    have_ended: Callable[[], bool],
    sinks: Sequence[Sink],
    reporter: ProgressReporter,
) -> None:
    """Record until the processes have ended, or those that remain have long been silent."""
    settings, collector = experiment.settings, coordinator.collector
    has_noted = False

    def is_over() -> bool:
        nonlocal has_noted
        if have_ended():
            return True
        if not collector.is_deserted(settings.effective_patience, settings.timeout):
            return False
        if experiment.program is None or not collector.all_have_gone:
            return True
        if not has_noted:
            has_noted = True
            reporter.note("the agents have left: waiting for the programs' threads and workers")
        return False

    coordinator.watch(sinks, is_over, reporter.progress)


def run_live(
    experiment: Experiment, sinks: Sequence[Sink], reporter: ProgressReporter
) -> list[Ending]:
    settings = experiment.settings
    count = choose_processes(experiment, reporter, cores(), forks=can_fork())
    # The coordinator closes first, so that agents that are being stopped do not wait for it.
    with ExitStack() as stack:
        processes = stack.enter_context(closing(AgentProcesses()))
        if experiment.owns_process and can_fork():
            processes.fork_now()  # before the coordinator starts its threads
        coordinator = stack.enter_context(closing(CollectorDriver(settings)))
        late = Latecomers(whole_job(experiment, count, coordinator), experiment.scenario.joins)
        processes.start(late.founders)

        def have_ended() -> bool:
            for job in late.due(coordinator.collector):
                processes.start(job)
            return processes.are_over

        watch_swarm(coordinator, experiment, have_ended, [*sinks, late], reporter)
    return [*unpickled(processes.endings), *late.missed()]
