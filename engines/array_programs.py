"""Programs on the array engine: each gets the real `Agent`, on one loop and a simulated clock."""

import asyncio
from collections.abc import Coroutine, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from math import inf
from typing import Any

from ..agents.runtime.ending import Ending
from ..agents.shared_memory import SharedMemory
from ..coordinator.collect.sink import Sink
from ..errors import DeadbeatError
from ..network.protocol.messages import Member
from ..wording import counted
from .array_mixes import ArrayAgent, MixTables
from .array_record import ArrayRecord
from .array_swarm import ArraySwarm
from .experiment import Experiment, ProgressReporter
from .simulated import SimulatedDriver, SimulatedProcess
from .timeline import Timeline, seldom_collecting
from .transit import Transit
from .virtual_loop import VirtualLoop, outside_callers_task
from .watching import Watcher

_owner = ContextVar["_ProcessTasks"]("owner")


class _SharedLoop(VirtualLoop):
    """The loop of all the processes, which knows whose each task is."""

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        task = super().create_task(coro, **options)
        if owner := _owner.get(None):
            owner.tasks[task] = None
            task.add_done_callback(owner.tasks.pop)
        return task


class _ProcessTasks:
    """One process's tasks, so that they can end with its program."""

    def __init__(self, loop: _SharedLoop) -> None:
        self._loop = loop
        self.tasks: dict[asyncio.Task[Any], None] = {}

    def create_task(self, coro: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        context = copy_context()
        context.run(_owner.set, self)
        return context.run(self._loop.create_task, coro)

    def cancel_tasks(self) -> None:
        for task in list(self.tasks):
            task.cancel()


def run_array_programs(
    experiment: Experiment,
    sinks: Sequence[Sink],
    reporter: ProgressReporter,
    watcher: Watcher | None = None,
) -> list[Ending]:
    agents, settings, timeline = len(experiment.positions), experiment.settings, Timeline()
    groups = [range(agents)] if experiment.given.vectorized else [[row] for row in range(agents)]
    members = [
        Member.model_construct(id=f"{rows[0]:028x}", address="", names=tuple(map(str, rows)))
        for rows in groups
    ]
    record = (
        ArrayRecord(timeline, agents, settings, sinks, experiment.engine.summary) if sinks else None
    )
    loop = _SharedLoop(timeline, processes=len(groups))
    memory = SharedMemory() if len(groups) > 1 else None
    processes: list[SimulatedProcess] = []

    def show() -> None:
        reporter.progress(f"{counted(agents, 'agent')}, call {swarm.level:,}")

    def run() -> None:
        """Until nothing more can happen."""
        while timeline.next_time < inf:
            until = swarm.enforce_timeout()
            timeline.run(until, show, every=max(1, 100_000 // agents))
            if timeline.next_time < inf:
                timeline.now = max(timeline.now, until)

    with seldom_collecting(), outside_callers_task():
        swarm = ArraySwarm(timeline, settings, members, Transit(experiment.scenario), record)
        tables = MixTables(swarm, loop, memory)
        try:
            for seat, rows in zip(swarm.seats, groups, strict=True):
                seat.tally = watcher and watcher.follow(rows)
                driver = SimulatedDriver(timeline, seat, memory, seat.tally)
                seat.on_change = driver.wake
                job, agent = experiment.program_for(rows), partial(ArrayAgent, tables, seat)
                processes.append(SimulatedProcess(driver, _ProcessTasks(loop), *job, agent))
            run()
            # Each pass ends a program, unless that ignores its cancellation.
            for _ in processes:
                if timeline.is_stopped:
                    break
                if not [p for p in processes if p.end_if_stuck()]:
                    if not [p for p in processes if p.end_wait_for_messages()]:
                        break
                run()
        finally:
            if record:
                record.write(last=True)
            for process in processes:
                process.finish()
            for seat in swarm.seats:
                seat.record = None
                seat.stop(DeadbeatError("the simulation is over"))
            loop.shut_down()
    for process in processes:
        if error := process.own_error:
            raise error
    return [process.ending for process in processes if process.ending]
