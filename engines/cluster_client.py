"""Reaching a Dask cluster, and checking that its workers can run agents."""

import contextlib
import logging
import sysconfig
from collections.abc import Callable, Generator
from importlib import import_module
from importlib.metadata import version
from typing import Any

from ..errors import InputError, SwarmError
from ..wording import option_name
from .experiment import ProgressReporter

_LONGEST_CONNECT = 10.0


def _do_nothing(_: object) -> None:
    pass


@contextlib.contextmanager
def connected(cluster: Any, timeout: float) -> Generator[Any]:
    """A client for an address or a cluster object. The caller's own client is left open."""
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        raise InputError(
            f"{option_name('cluster')} needs Dask: pip install 'deadbeat[cluster]'"
        ) from None
    if isinstance(cluster, distributed.Client):
        if cluster.asynchronous or cluster.status != "running":
            raise InputError("this Dask client is closed or asynchronous: pass its address instead")
        yield cluster
        return
    address = getattr(cluster, "scheduler_address", cluster)
    # Given no address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"{option_name('cluster')} takes a scheduler's address or a Dask client, not "
            f"{cluster!r}"
        )
    # A client that could not start prints a traceback when it is collected. Ours is closed below.
    quiet = type("Client", (distributed.Client,), {"__del__": _do_nothing})
    try:
        client: Any = quiet(cluster, timeout=min(timeout, _LONGEST_CONNECT), set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{option_name('cluster', address)} cannot be used ({error}): write tcp://HOST:PORT, "
            "or tls://HOST:PORT with certificates in Dask's configuration"
        ) from None
    except OSError:
        raise SwarmError(
            f"no Dask scheduler answers at {address}: give the address that `dask scheduler` prints"
        ) from None
    try:
        yield client
    finally:
        # Closing a client whose scheduler has died logs the traceback of its try to reconnect.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = was_disabled


def ready_workers(client: Any, timeout: float, reporter: ProgressReporter) -> dict[str, int]:
    """Each worker's address and number of threads."""
    if not client.nthreads():
        reporter.note("waiting for the Dask cluster's first worker")
        try:
            client.wait_for_workers(1, timeout=timeout)
        except TimeoutError:
            raise SwarmError(
                f"no worker joined the Dask cluster in {timeout:g} s: start one"
            ) from None
    threads: dict[str, int] = client.nthreads()
    _require_alike(client, list(threads), "deadbeat", version, "deadbeat")
    # Pickled code, Dask's own included, is misread by another minor version, or kills the worker.
    _require_alike(client, list(threads), "Python", sysconfig.get_python_version)
    return threads


def _require_alike(
    client: Any, workers: list[str], what: str, find_version: Callable[..., str], *arguments: str
) -> None:
    ours = find_version(*arguments)
    answers = client.run(find_version, *arguments, workers=workers, on_error="return")
    for worker, theirs in answers.items():
        if isinstance(theirs, OSError):
            raise SwarmError(f"the Dask worker {worker} does not answer its scheduler: {theirs}")
        if theirs != ours:
            has = f"{what} {theirs}" if isinstance(theirs, str) else f"no {what}"
            raise InputError(
                f"the Dask worker {worker} has {has}: install {what} {ours} on every worker"
            )
