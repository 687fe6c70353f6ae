"""Fresh Python processes of our own, which talk over their standard input and output.

`multiprocessing` would import the caller's script again, which needs a `__main__` guard, or else
fork its threads and sockets. A child ends when its standard input closes, so it never outlives the
caller, however the caller ends.
"""

import os
import pickle
import subprocess
import sys
from typing import Any, BinaryIO, cast

from .streams import prepare_streams

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Without these variables, BLAS would start a thread for every core in each process."""


def cores() -> int:
    """How many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def can_fork() -> bool:
    """Whether a process that has used NumPy may fork and go on computing in the child.

    Windows has no fork. On macOS the child crashes in Accelerate, NumPy's BLAS there, or in the
    Objective-C runtime, if the parent has started either.
    """
    return hasattr(os, "fork") and sys.platform != "darwin"


def start_child(module: str) -> subprocess.Popen[bytes]:
    """Run the module's `main()`. Ctrl-C goes to the caller alone."""
    # Imports ignore an entry that is no text, such as a Path.
    folders = [entry for entry in cast(list[object], sys.path) if entry and isinstance(entry, str)]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {module} import main; main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(folders)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )


def own_pipes() -> tuple[BinaryIO, BinaryIO]:
    """For the child: its input and output, moved out of the way of other code.

    A user's rule may print. And on Windows, loading NumPy's or SciPy's libraries hangs while a
    thread waits on standard input. So does closing the input, as Python would on its way out.
    """
    prepare_streams()
    pipes = os.fdopen(os.dup(0), "rb", closefd=False), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return pipes


def from_caller(source: BinaryIO) -> Any:
    """For the child: the next thing sent. If the caller has gone, even halfway, the child ends."""
    try:
        return pickle.load(source)
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
