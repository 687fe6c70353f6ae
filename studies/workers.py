"""Where a study's jobs run: in this process, in local workers, or on a Dask cluster.

A *task* is a function that holds all that the jobs share, the user's code included. It is sent to
each worker once. Jobs are drawn from their iterator only a few ahead of the workers.
"""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any, Self, TypeVar

from ..engines.cluster_client import connected, ready_workers
from ..engines.experiment import LogReporter
from ..engines.generators import PickledGenerators
from ..errors import DeadbeatError, InputError
from ..inputs.arguments import whole_number
from ..strategies.pickling import Reducer, definition_of, dumps, modules_beside
from ..strategies.rule import Rule
from ..strategies.spec import StrategySpec
from ..subprocesses import cores, from_caller, own_pipes, start_child
from ..wording import option_name

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
_Numbered = Iterator[tuple[int, Any]]
_Finished = Generator[tuple[Any, Any]]

_CLUSTER_TIMEOUT = 120.0
_JOBS_AHEAD = 4
"""For each worker."""
_WORTH_A_WORKER = 0.6
"""If the caller works too, others start once so many seconds of work are done, or are seen to come.

A worker's imports take half a second, which is as long as many a whole study.
"""
_OWN_SHIFT = 3.0
"""If the caller works too: the seconds until its replacement starts."""


@dataclass(frozen=True)
class Workers:
    """How many local processes to use, by default one for each core; or a Dask cluster."""

    count: int | None = None
    cluster: Any = None

    @classmethod
    def of(cls, workers: int | None, cluster: Any) -> Self:
        if cluster is not None and workers is not None:
            raise InputError(
                f"{option_name('workers')} counts local processes, and {option_name('cluster')} "
                "has its own: drop one"
            )
        return cls(whole_number("workers", workers, 1), cluster)

    def processes(self, jobs: int) -> int:
        return min(self.count or cores(), jobs)

    def run(
        self,
        task: Callable[[Job], Outcome],
        jobs: Iterable[Job],
        count: int,
        *,
        code: Iterable[object] = (),
        starts_here: bool = False,
    ) -> Generator[tuple[Job, Outcome]]:
        """Each of the `count` jobs with its outcome, as they finish. Closing this stops the work.

        `code` has the user's functions that the task or the jobs hold. With `starts_here` and the
        default count, this process is one of the workers for the first seconds, so a short study
        waits for none. That suits jobs of about equal length.
        """
        if self.cluster is None and self.processes(count) == 1:
            return _here(task, jobs)
        is_default = self.cluster is None and self.count is None
        try:
            packed = _PackedTask(task, code)
        except InputError as error:
            if not is_default:
                raise
            logging.getLogger("deadbeat").warning(f"using one core, as {error}")
            return _here(task, jobs)
        if self.cluster is not None:
            return _on_cluster(packed, enumerate(jobs), self.cluster)
        own = task if starts_here and is_default else None
        return _on_cores(packed, enumerate(jobs), count, self.processes(count), own)


class _PackedTask:
    """A task as workers get it, with the user's modules that they may be unable to import."""

    def __init__(self, task: object, code: Iterable[object]) -> None:
        # Finding them is slow, so it is done once for each module that defines some of the code.
        homes = {
            getattr(c, "__module__", ""): c for c in map(definition_of, filter(callable, code))
        }
        own = [each for name, each in homes.items() if not str(name).startswith("deadbeat.")]
        self._modules = {module for each in own for module in modules_beside(each)}
        generators = PickledGenerators(sys.maxsize)

        def reduce(obj: Any) -> Any:
            # A spec would give its rule a pickle of its own, and hide that rule's generators.
            if isinstance(obj, StrategySpec) and obj.rule:
                return _with_rule, (_with_rule(obj, None), obj.rule)
            return generators.reduce(obj)

        self.data = self.pack((task, generators), reduce)

    def pack(self, value: object, reduce: Reducer | None = None) -> bytes:
        try:
            return dumps(value, self._modules, reduce)
        except Exception as error:
            raise InputError(
                f"the study cannot be sent to other processes ({error}): create such objects "
                f"inside the function that uses them, or give {option_name('workers', 1)}"
            ) from None


def _with_rule(spec: StrategySpec, rule: type[Rule] | None) -> StrategySpec:
    return spec.model_copy(update={"rule": rule})


def _run_packed(loaded: tuple[Any, PickledGenerators], numbered: bytes) -> Any:
    """A generator that came with the task is seeded anew, or all workers would draw alike."""
    (task, generators), (number, job) = loaded, pickle.loads(numbered)
    generators.seed_for(number)
    try:
        return task(job)
    except DeadbeatError as error:
        return error


def _checked(outcome: Any) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _here(task: Callable[[Any], Any], jobs: Iterable[Any]) -> _Finished:
    for job in jobs:
        yield job, task(job)


class _LocalWorkers:
    """Processes that take jobs from `waiting`, each through a thread, and answer in `done`."""

    def __init__(self, task: _PackedTask, delays: Sequence[float]) -> None:
        self.waiting: queue.SimpleQueue[tuple[int, Any] | None] = queue.SimpleQueue()
        self.done: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self.ready: list[subprocess.Popen[bytes]] = []
        self._task = task
        self._processes: list[subprocess.Popen[bytes]] = []
        self._closed, self._starting = threading.Event(), threading.Lock()
        self._due = [threading.Event() for _ in delays]
        self._threads = [
            threading.Thread(target=self._serve, args=start, daemon=True)
            for start in zip(self._due, delays, strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def start_now(self, count: int) -> None:
        """End the delays of the first so many."""
        for due in self._due[:count]:
            due.set()

    def _serve(self, due: threading.Event, delay: float) -> None:
        due.wait(delay)
        try:
            with self._starting:
                if self._closed.is_set():
                    return
                self._processes.append(process := start_child(__name__))
            _checked(_ask(process, self._task.data))
            self.ready.append(process)
            while numbered := self.waiting.get():
                self.done.put((numbered[1], _ask(process, self._task.pack(numbered))))
        except Exception as error:
            self.done.put((None, error))

    def uncollected(self) -> list[tuple[Any, Any]]:
        """The jobs that have finished well, with their outcomes."""
        found = [self.done.get() for _ in range(self.done.qsize())]
        return [each for each in found if not isinstance(each[1], Exception)]

    def close(self) -> None:
        with self._starting:
            self._closed.set()
        self.start_now(len(self._due))
        for process in self._processes:
            process.kill()
            self.waiting.put(None)
        for thread in self._threads:
            thread.join()
        for process in self._processes:
            with contextlib.suppress(OSError), process:
                pass


def _ask(process: subprocess.Popen[bytes], data: bytes) -> Any:
    assert process.stdin is not None and process.stdout is not None
    try:
        pickle.dump(data, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (EOFError, OSError):
        raise DeadbeatError(
            f"a worker ended during a run: if memory ran out, lower {option_name('workers')}"
        ) from None


def _on_cores(
    task: _PackedTask, jobs: _Numbered, total: int, count: int, own: Callable[[Any], Any] | None
) -> _Finished:
    """`own` is the task itself, if this process is to work until all workers are ready."""
    delays = [*[_WORTH_A_WORKER] * (count - 1), _OWN_SHIFT] if own else [0.0] * count
    with contextlib.closing(_LocalWorkers(task, delays)) as workers:
        unfinished, finished, began = 0, 0, time.monotonic()
        while True:
            for numbered in islice(jobs, _JOBS_AHEAD * count - unfinished):
                workers.waiting.put(numbered)
                unfinished += 1
            if not unfinished:
                return
            taken = None
            if own and len(workers.ready) < count and workers.done.empty():
                with contextlib.suppress(queue.Empty):
                    taken = workers.waiting.get_nowait()
            try:
                job, outcome = (taken[1], own(taken[1])) if own and taken else workers.done.get()
                _checked(outcome)
            except (KeyboardInterrupt, DeadbeatError):
                yield from workers.uncollected()
                raise
            yield job, outcome
            unfinished, finished = unfinished - 1, finished + 1
            if (time.monotonic() - began) / finished * (total - finished) > _WORTH_A_WORKER:
                workers.start_now(count - 1)


def main() -> None:
    """A worker process. A thread reads the input, so that the worker exits as soon as it closes."""
    source, sink = own_pipes()
    received: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        while True:
            received.put(from_caller(source))

    def answer(outcome: object) -> None:
        sys.stdout.flush()  # what the user's code printed, as the caller may now kill this process
        pickle.dump(outcome, sink)
        sink.flush()

    threading.Thread(target=read, name="parent pipe", daemon=True).start()
    try:
        loaded = _load(received.get())
    except DeadbeatError as error:
        answer(error)
        os._exit(0)
    answer(None)
    while True:
        answer(_run_packed(loaded, received.get()))


def _load(task: bytes) -> Any:
    try:
        return pickle.loads(task)
    except Exception as error:
        raise DeadbeatError(f"a worker cannot load the study: {error!r}") from None


def _on_cluster(task: _PackedTask, jobs: _Numbered, cluster: Any) -> _Finished:
    """`cluster` is a scheduler's address or a Dask cluster, or a client, which stays open."""
    with connected(cluster, _CLUSTER_TIMEOUT) as client, contextlib.ExitStack() as stack:
        dask: Any = import_module("distributed")
        ready_workers(client, _CLUSTER_TIMEOUT, LogReporter())
        # As bytes, or Dask would take the task and each job apart and rebuild them.
        shared = client.scatter(task.data, broadcast=True, hash=False)
        unfinished: dict[Any, Any] = {}
        stack.callback(lambda: client.cancel([shared, *unfinished]))
        finished = dask.as_completed(loop=client.loop)
        while True:
            # Counted each time, as a cluster may grow while it works.
            room = _JOBS_AHEAD * max(1, sum(client.nthreads().values())) - len(unfinished)
            for numbered in islice(jobs, max(0, room)):
                future = client.submit(_run_on_cluster, shared, task.pack(numbered), pure=False)
                unfinished[future] = numbered[1]
                finished.add(future)
            if not unfinished:
                return
            for future in finished.next_batch():
                try:
                    outcome = future.result()
                except (dask.KilledWorker, dask.CancelledError) as error:
                    raise DeadbeatError(
                        f"a run failed on the cluster ({error}): check that its workers have the "
                        "memory"
                    ) from None
                yield unfinished.pop(future), _checked(outcome)


def _run_on_cluster(task: bytes, numbered: bytes) -> Any:
    return _run_packed(_load(task), numbered)
