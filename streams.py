"""Makes standard output and error safe to print to, however the process was started."""

import io
import os
import sys


def prepare_streams() -> None:
    """For the start of every process of ours."""
    _open_closed_streams()
    # Redirected output on Windows has a legacy code page, which lacks ρ. It is kept, as its reader
    # expects it.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _open_closed_streams() -> None:
    """Point standard output and error at the null device, if the process began without them.

    Otherwise printing would fail, and the next file to be opened would take their descriptor.
    """
    for descriptor, name in (1, "stdout"), (2, "stderr"):
        if getattr(sys, name) is None:
            if (null := os.open(os.devnull, os.O_WRONLY)) != descriptor:
                os.dup2(null, descriptor)
                os.close(null)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, "w", encoding="utf-8", closefd=False))
