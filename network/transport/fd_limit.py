"""The limit on open files, which a leader of many processes can reach."""

import contextlib
import errno
import sys

from ...errors import InputError

# A peer takes a connection each way, and libzmq signals the outgoing socket through an eventfd on
# Linux and through a socket pair elsewhere.
_PER_PEER = 3 if sys.platform == "linux" else 4
OUT_OF_FILES = errno.EMFILE, errno.ENFILE
_SPARE = 64
_WANTED = 10240  # macOS refuses more, whatever its hard limit says


def raise_file_limit() -> int | None:
    """Raise the soft limit as far as is useful, and return it. None where there is no limit."""
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return None
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(hard, 1 << 16)
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def most_processes() -> int:
    """How many processes one can lead, or record, within the limit."""
    limit = raise_file_limit()
    return sys.maxsize if limit is None else max(1, (limit - _SPARE) // _PER_PEER)


def require_files_for(processes: int, packing: str) -> None:
    if processes > most_processes():
        needed = processes * _PER_PEER + _SPARE
        raise InputError(
            f"{processes} processes need {needed} open files in the one that gathers them, and "
            f"the limit is {raise_file_limit()}: run `ulimit -n {needed}`, or pack agents "
            f"together with {packing}"
        )


def out_of_files() -> InputError:
    return InputError(
        f"too many open files (the limit is {raise_file_limit()}): raise it with `ulimit -n`, "
        "or put several agents in each process"
    )
