"""The part of a cluster run that lives in a Dask worker: one nursery, held on a lease.

These functions run out of band, not as tasks. They take no thread from the worker, and Dask never
starts them again elsewhere. When the worker dies the nursery's lifeline closes; when the client or
the scheduler dies the lease runs out.
"""

import asyncio

from pydantic import SecretStr

from ..errors import DeadbeatError, SwarmError
from ..network.addresses import choose_interfaces, own_address
from ..network.handover import KeyTaker, Slot
from .nursery import Job, Nurseries

_TICK = 0.05


class _Site:
    def __init__(self, interface: str | None, fingerprint: bytes, lease: float) -> None:
        self.interface, self.lease, self.left = interface, lease, lease
        taker = KeyTaker(choose_interfaces(True, interface), fingerprint)
        self.slot = taker.slot
        self.key = asyncio.ensure_future(asyncio.to_thread(taker.take, lease))
        self.nurseries = Nurseries()
        self.starting = self.dismissed = False
        self.keeper: asyncio.Task[None] | None = None

    async def keep(self, name: str) -> None:
        try:
            # Ticks, not the clock: a worker that was blocked could not have heard a renewal.
            while self.starting or not (
                self.left <= 0 or self.dismissed or self.nurseries.are_over
            ):
                await asyncio.sleep(_TICK)
                self.left -= _TICK
            await asyncio.to_thread(self.nurseries.close)
        finally:
            self.nurseries.close()
            del _sites[name]


_sites: dict[str, _Site] = {}


async def open_site(name: str, host: str | None, fingerprint: bytes, lease: float) -> Slot:
    """Listen for the run's key, on the interface that has the address `host` if there is one."""
    interface = host and own_address(host)
    site = _sites[name] = _Site(interface, fingerprint, lease)
    site.keeper = asyncio.create_task(site.keep(name))
    return site.slot


async def start_site(name: str, job: Job) -> str:
    """Start the agents once the key has come, and return the address of one of them."""
    site = _sites.get(name)
    if site is None:
        raise DeadbeatError("it waited too long for the agents to start: give them more patience")
    site.starting = True
    try:
        key = await site.key
        if key is None:
            raise SwarmError(
                f"this process cannot connect to it at {site.slot.address}. Agents report here "
                "directly, not through Dask: run this on the cluster's own network, and look "
                "for a firewall"
            )
        own = {"key": SecretStr(key), "interface": site.interface}
        job = job._replace(settings=job.settings.model_copy(update=own))
        return await asyncio.to_thread(site.nurseries.start, job)
    finally:
        site.starting, site.left = False, site.lease


async def attend_site(name: str, seconds: float) -> bool:
    """Renew the lease, and wait up to `seconds` for the agents to end. True if they have."""
    if (site := _sites.get(name)) and site.keeper:
        site.left = site.lease
        await asyncio.wait([site.keeper], timeout=seconds)
    return name not in _sites


async def close_site(name: str) -> None:
    if (site := _sites.get(name)) and site.keeper:
        site.dismissed = True
        await asyncio.wait([site.keeper])
