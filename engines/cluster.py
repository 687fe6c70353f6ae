"""The live engine on a Dask cluster. Dask only places the processes; the rest is as on a LAN."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from pydantic import SecretStr

from ..agents.runtime.ending import Ending
from ..coordinator.collect.driver import CollectorDriver
from ..coordinator.collect.sink import Sink
from ..errors import SwarmError
from ..network.transport.addresses import LOOPBACK, is_loopback
from ..network.transport.key_exchange import fingerprint, offering
from ..network.transport.key_text import new_key
from ..subprocesses import can_fork
from ..wording import option_name
from . import cluster_worker
from .agent_process import STOP_SECONDS, Job
from .cluster_client import connected, ready_workers
from .endings import unpickled
from .experiment import Experiment, ProgressReporter
from .latecomers import Latecomers
from .live import choose_processes, watch_swarm, whole_job

_SHORTEST_LEASE = 3.0


class _Placement(threading.Thread):
    """A thread that starts one worker's agents and renews their lease.

    Each worker has its own, so that a silent one holds up no other.
    """

    def __init__(
        self, client: Any, worker: str, host: str | None, job: Job, key: str, seed: Future[str]
    ) -> None:
        super().__init__(name=f"deadbeat on {worker}", daemon=True)
        self._client, self._host, self._job, self._key, self._seed = client, host, job, key, seed
        self._name = f"{job.settings.swarm} {worker} {job.specs[0].rows[0]}"
        self.is_first = False
        """The others are given its first agent's address as their peer."""
        self.start_by = time.monotonic() + job.settings.timeout
        self.endings: list[bytes] = []
        self.worker = worker
        self.agents = sum(len(spec.rows) for spec in job.specs)
        self.lease = max(job.settings.effective_patience, _SHORTEST_LEASE)
        self.heard_at: float | None = None
        """When the worker last answered, once its agents have started."""
        self.error: Exception | None = None
        self.cancelled = False
        self._task: Any = None

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        return self._client.run(function, self._name, *arguments, workers=[self.worker])[
            self.worker
        ]

    def _start_agents(self) -> None:
        job = self._job
        if not self.is_first:
            job = job.with_peer(self._seed.result(job.settings.timeout))
        if self.cancelled:
            return
        endpoint = self._call(
            cluster_worker.listen_for_key, self._host, fingerprint(self._key), self.lease
        )
        self._task = self._client.submit(
            cluster_worker.stay_busy, self._name, workers=[self.worker], pure=False
        )
        with offering(self._key, endpoint):
            address = self._call(cluster_worker.start_agents, job)
        if not self._seed.done():
            self._seed.set_result(address)

    def run(self) -> None:
        try:
            self._start_agents()
            self.heard_at = time.monotonic()
            while not self.cancelled and not self._call(cluster_worker.renew_lease, self.lease / 3):
                self.heard_at = time.monotonic()
            if self._job.program is not None:
                self.endings = self._call(cluster_worker.take_endings)
        except Exception as error:  # Dask raises many kinds when a worker or the scheduler goes
            self.error = error
            self._seed.cancel()
        finally:
            self._task = None  # Dask forgets a task whose future is gone

    @property
    def is_lost(self) -> bool:
        if self.heard_at is None:
            return False
        is_silent = self.is_alive() and time.monotonic() - self.heard_at > 2 * self.lease
        return is_silent or self.error is not None

    def cancel(self) -> None:
        self.cancelled = True
        with contextlib.suppress(Exception):  # the lease will run out instead
            self._call(cluster_worker.stop_agents)


class _Placements:
    """The placements of a run on all its workers, started and watched together."""

    def __init__(self, reporter: ProgressReporter) -> None:
        self._all: list[_Placement] = []
        self._lost: set[_Placement] = set()
        self._reporter = reporter

    def start(self, placement: _Placement) -> None:
        placement.is_first = not self._all
        self._all.append(placement)
        placement.start()

    def least_busy(self) -> str:
        """The worker with the fewest agents, among those still in touch if there are any."""
        agents, lost = Counter[str](), {one.worker for one in self._lost}
        for one in self._all:
            agents[one.worker] += one.agents
        return min(agents, key=lambda worker: (worker in lost, agents[worker]))

    def endings(self) -> list[bytes]:
        return [ending for one in self._all for ending in one.endings]

    def are_over(self) -> bool:
        for one in self._all:
            has_failed = one.error is not None and not isinstance(one.error, CancelledError)
            if one.heard_at is None and (has_failed or time.monotonic() > one.start_by):
                cause = one.error or f"it did not answer within {option_name('timeout')}"
                raise SwarmError(f"no agent started on the Dask worker {one.worker}: {cause}")
            if one.is_lost and one not in self._lost:
                self._lost.add(one)
                self._reporter.note(
                    f"lost touch with the Dask worker {one.worker}, and its {one.agents} agents"
                )
        return all(one in self._lost or not (one.is_alive() or one.error) for one in self._all)

    def close(self) -> None:
        running = [one for one in self._all if one.is_alive() and one not in self._lost]
        cancellers = [threading.Thread(target=one.cancel, daemon=True) for one in running]
        for errand in cancellers:
            errand.start()
        deadline = time.monotonic() + STOP_SECONDS + 1
        for thread in *cancellers, *running:
            thread.join(max(0.0, deadline - time.monotonic()))


def _hosts(workers: Sequence[str]) -> tuple[str | None, list[str | None]]:
    """Where the coordinator listens, and each worker's agents. None means on every interface."""
    hosts = [
        LOOPBACK if address.scheme == "inproc" else address.hostname or ""
        for address in map(urlsplit, workers)
    ]
    if all(map(is_loopback, hosts)):
        return LOOPBACK, [LOOPBACK] * len(hosts)
    return None, [None if is_loopback(host) else host for host in hosts]


def run_cluster(
    experiment: Experiment, sinks: Sequence[Sink], reporter: ProgressReporter
) -> list[Ending]:
    settings, key = experiment.settings, new_key()
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connected(experiment.engine.cluster, settings.timeout))
        threads = ready_workers(client, settings.timeout, reporter)
        packed = sum(threads.values())
        forks = all(client.run(can_fork, workers=list(threads), on_error="ignore").values())
        count = choose_processes(experiment, reporter, packed, forks=forks)
        workers = sorted(threads)[: max(1, count - len(experiment.scenario.joins))]
        interface, hosts = _hosts(workers)
        own = settings.model_copy(update={"key": SecretStr(key), "interface": interface})
        running, seed = _Placements(reporter), Future[str]()
        stack.callback(running.close)  # after the coordinator, for which agents would else wait
        coordinator = stack.enter_context(contextlib.closing(CollectorDriver(own)))
        late = Latecomers(whole_job(experiment, count, coordinator), experiment.scenario.joins)

        def place(job: Job, worker: str) -> None:
            running.start(_Placement(client, worker, hosts[workers.index(worker)], job, key, seed))

        def have_ended() -> bool:
            for job in late.due(coordinator.collector):
                place(job, running.least_busy())
            return running.are_over()

        reporter.progress("placing the agents on the Dask workers")
        specs = late.founders.specs
        shares = np.array_split(np.arange(len(specs)), len(workers))
        for worker, share in zip(workers, shares, strict=True):
            place(late.founders._replace(specs=[specs[n] for n in share]), worker)
        watch_swarm(coordinator, experiment, have_ended, [*sinks, late], reporter)
        if not coordinator.collector.has_heard:
            raise SwarmError(
                f"no agent reported to this process at {coordinator.contact.address}: run it where "
                "the workers can connect to it, and look for errors in their logs"
            )
    return [*unpickled(running.endings()), *late.missed()]
