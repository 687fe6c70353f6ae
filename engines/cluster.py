"""The live engine on a Dask cluster. Dask only places the processes; the rest is as on a LAN."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from pydantic import SecretStr

from ..coordinator.observer import Observer, Sink
from ..errors import SwarmError
from ..network.addresses import LOOPBACK, is_loopback
from ..network.handover import fingerprint, offering
from ..network.keys import new_key
from ..wording import named
from . import cluster_site
from .cluster_client import connected, ready_workers
from .experiment import Audience, Experiment
from .live import choose_processes, make_broods, watch_swarm
from .nursery import Job

_SHORTEST_LEASE = 3.0


class _Placement(threading.Thread):
    """One worker's share. Each has a thread, so that a silent worker holds up no other."""

    def __init__(
        self, client: Any, worker: str, host: str | None, job: Job, key: str, seed: Future[str]
    ) -> None:
        super().__init__(name=f"deadbeat on {worker}", daemon=True)
        self._client, self._host, self._job, self._key, self._seed = client, host, job, key, seed
        self._site = f"{job.settings.swarm} {worker}"
        self.worker = worker
        self.agents = sum(len(brood.rows) for brood in job.broods)
        self.lease = max(job.settings.silence, _SHORTEST_LEASE)
        self.heard_at: float | None = None
        """When the worker last answered, once its agents have started."""
        self.error: Exception | None = None
        self.dismissed = False

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        return self._client.run(function, self._site, *arguments, workers=[self.worker])[
            self.worker
        ]

    def _start_agents(self) -> None:
        job = self._job
        if job.broods[0].rows[0] != 0:  # the first agent's process is the one that the rest greet
            job = job.greeting(self._seed.result(job.settings.timeout))
        if self.dismissed:
            return
        slot = self._call(cluster_site.open_site, self._host, fingerprint(self._key), self.lease)
        with offering(self._key, slot):
            address = self._call(cluster_site.start_site, job)
        if not self._seed.done():
            self._seed.set_result(address)

    def run(self) -> None:
        try:
            self._start_agents()
            self.heard_at = time.monotonic()
            while not self.dismissed and not self._call(cluster_site.attend_site, self.lease / 3):
                self.heard_at = time.monotonic()
        except Exception as error:  # Dask raises many kinds when a worker or the scheduler goes
            self.error = error
            self._seed.cancel()

    @property
    def is_lost(self) -> bool:
        if self.heard_at is None:
            return False
        is_silent = self.is_alive() and time.monotonic() - self.heard_at > 2 * self.lease
        return is_silent or self.error is not None

    def dismiss(self) -> None:
        self.dismissed = True
        with contextlib.suppress(Exception):  # the lease will run out instead
            self._call(cluster_site.close_site)


class _Placements:
    def __init__(self, placements: list[_Placement], audience: Audience, timeout: float) -> None:
        self._all, self._audience = placements, audience
        self._lost: set[_Placement] = set()
        self._start_by = time.monotonic() + timeout
        for placement in placements:
            placement.start()

    def are_over(self) -> bool:
        for one in self._all:
            has_failed = one.error is not None and not isinstance(one.error, CancelledError)
            if one.heard_at is None and (has_failed or time.monotonic() > self._start_by):
                cause = one.error or f"it did not answer within {named('timeout')}"
                raise SwarmError(f"no agent started on the Dask worker {one.worker}: {cause}")
            if one.is_lost and one not in self._lost:
                self._lost.add(one)
                self._audience.note(
                    f"lost touch with the Dask worker {one.worker}, and its {one.agents} agents"
                )
        return all(one in self._lost or not (one.is_alive() or one.error) for one in self._all)

    def close(self) -> None:
        running = [one for one in self._all if one.is_alive() and one not in self._lost]
        errands = [threading.Thread(target=one.dismiss, daemon=True) for one in running]
        for errand in errands:
            errand.start()
        deadline = time.monotonic() + _SHORTEST_LEASE
        for thread in *errands, *running:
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


def run_cluster(experiment: Experiment, sinks: Sequence[Sink], audience: Audience) -> None:
    settings, key = experiment.settings, new_key()
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(connected(experiment.cluster, settings.timeout))
        threads = ready_workers(client, settings.timeout, audience)
        packed = sum(threads.values())
        broods = make_broods(experiment, choose_processes(experiment, audience, packed))
        workers = sorted(threads)[: len(broods)]
        interface, hosts = _hosts(workers)
        own = settings.model_copy(update={"key": SecretStr(key), "interface": interface})
        observer = stack.enter_context(contextlib.closing(Observer(own)))
        shares = np.array_split(np.arange(len(broods)), len(workers))
        jobs = [Job(settings, [broods[n] for n in share], (observer.contact,)) for share in shares]
        seed = Future[str]()
        placements = [
            _Placement(client, worker, host, job, key, seed)
            for worker, host, job in zip(workers, hosts, jobs, strict=True)
        ]
        audience.progress("placing the agents on the Dask workers")
        running = _Placements(placements, audience, settings.timeout)
        stack.callback(running.close)
        watch_swarm(observer, settings, running.are_over, sinks, audience)
        if not observer.recorder.has_heard:
            raise SwarmError(
                f"no agent reported to this process at {observer.contact.address}: run it where "
                "the workers can connect to it, and look for errors in their logs"
            )
