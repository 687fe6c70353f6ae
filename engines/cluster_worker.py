"""The part of a cluster run that lives in a Dask worker: one fork server, held on a lease.

The coroutines run through `Client.run`, not as tasks. They take no thread from the worker, and
Dask never starts them again elsewhere. The agents exit if the worker dies, because their parent
pipe closes. If the client or the scheduler dies, the lease runs out and they are stopped.
"""

import asyncio
import time
from importlib import import_module

from pydantic import SecretStr

from ..errors import DeadbeatError, SwarmError
from ..network.transport.addresses import choose_interfaces, own_address
from ..network.transport.key_exchange import KeyEndpoint, KeyReceiver
from .agent_process import Job
from .fork_server import AgentProcesses

_TICK = 0.05


class _WorkerRun:
    """One run's agents on this worker, and the seconds `left` of their lease."""

    def __init__(self, interface: str | None, fingerprint: bytes, lease: float) -> None:
        self.interface, self.lease, self.left = interface, lease, lease
        receiver = KeyReceiver(choose_interfaces(True, interface), fingerprint)
        self.endpoint = receiver.endpoint
        self.key = asyncio.ensure_future(asyncio.to_thread(receiver.take, lease))
        self.processes = AgentProcesses()
        self.starting = self.cancelled = False
        self.supervisor: asyncio.Task[None] | None = None

    async def supervise(self, name: str) -> None:
        try:
            # Count ticks and not clock time: a blocked worker cannot receive a renewal.
            while self.starting or not (
                self.left <= 0 or self.cancelled or self.processes.are_over
            ):
                await asyncio.sleep(_TICK)
                self.left -= _TICK
            await asyncio.to_thread(self.processes.close)
        finally:
            self.processes.close()
            del _runs[name]
            asyncio.get_running_loop().call_later(2 * self.lease, _endings.pop, name, None)


_runs: dict[str, _WorkerRun] = {}
_endings: dict[str, list[bytes]] = {}
"""Each run's, pickled. They are kept a while after the run, for the client to take."""


async def listen_for_key(
    name: str, host: str | None, fingerprint: bytes, lease: float
) -> KeyEndpoint:
    """Listen for the run's key, on the interface that has the address `host` if there is one."""
    interface = host and own_address(host)
    run = _runs[name] = _WorkerRun(interface, fingerprint, lease)
    _endings[name] = run.processes.endings
    run.supervisor = asyncio.create_task(run.supervise(name))
    return run.endpoint


def stay_busy(name: str) -> None:
    """A task that lasts as long as the run, but leaves its thread to others.

    Dask shuts down schedulers and workers that have no tasks.
    """
    import_module("distributed").secede()
    while name in _runs:
        time.sleep(_TICK)


async def start_agents(name: str, job: Job) -> str:
    """Start the agents once the key has come, and return the address of one of them."""
    run = _runs.get(name)
    if run is None:
        raise DeadbeatError("it waited too long for the agents to start: give them more patience")
    run.starting = True
    try:
        key = await run.key
        if key is None:
            raise SwarmError(
                f"this process cannot connect to it at {run.endpoint.address}. Agents report here "
                "directly, not through Dask: run this on the cluster's own network, and look "
                "for a firewall"
            )
        own = {"key": SecretStr(key), "interface": run.interface}
        job = job._replace(settings=job.settings.model_copy(update=own))
        return await asyncio.to_thread(run.processes.start, job)
    finally:
        run.starting, run.left = False, run.lease


async def renew_lease(name: str, seconds: float) -> bool:
    """Renew the lease, and wait up to `seconds` for the agents to end. True if they have."""
    if (run := _runs.get(name)) and run.supervisor:
        run.left = run.lease
        await asyncio.wait([run.supervisor], timeout=seconds)
    return name not in _runs


async def take_endings(name: str) -> list[bytes]:
    return list(_endings.pop(name, ()))


async def stop_agents(name: str) -> None:
    if (run := _runs.get(name)) and run.supervisor:
        run.cancelled = True
        await asyncio.wait([run.supervisor])
