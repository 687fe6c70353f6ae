"""How much memory this process could ever have, to refuse what cannot fit before trying."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_FITS_ANYWHERE = 1 << 26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(needed: int, what: str, cure: str) -> None:
    """Raise an InputError if `what` needs more bytes than there are."""
    if needed > _FITS_ANYWHERE and (cap := memory_cap()) and needed > cap:
        raise InputError(
            f"{what} would need over {needed / 2**30:,.1f} GiB, and this process may have "
            f"{cap / 2**30:,.1f} GiB; {cure}"
        )


def memory_cap() -> int | None:
    """The least of the machine's memory and the limits of the process and its container."""
    if sys.platform == "win32":
        return None
    import resource

    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with suppress(OSError, ValueError):
        caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # With no limit the file is absent, or says "max".
            caps.append(int(Path(path).read_bytes()))
    return min((cap for cap in caps if cap > 0), default=None)
