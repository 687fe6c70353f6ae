"""Fresh Python processes of our own, which talk over their standard input and output.

`multiprocessing` would import the caller's script again, which needs a `__main__` guard, or else
fork its threads and sockets. A child ends when its standard input closes, so it never outlives the
caller, however the caller ends.
"""

import gc
import os
import pickle
import subprocess
import sys
import traceback
from importlib import import_module
from typing import Any, BinaryIO, NoReturn, cast

from .streams import prepare_streams

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Without these variables, BLAS would start a thread for every core in each process."""
_MOST_DESCRIPTORS = 1 << 16
"""The system's own limit may be a billion, and older systems close them one by one."""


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


def _become(module: str) -> NoReturn:
    """Run `main()` in the fork that `Popen` makes, in place of the program that it would start."""
    try:
        # As `exec` would. `Popen` is waiting for one of these to close.
        os.closerange(3, _MOST_DESCRIPTORS)
        gc.freeze()  # or collecting the caller's files would close their numbers again
        gc.enable()
        sys.stdout = os.fdopen(1, "w", closefd=False)  # the caller's may expect a file, and seek
        import_module(module).main()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def start_child(module: str, *, by_fork: bool = False) -> subprocess.Popen[bytes]:
    """Run the module's `main()`. Ctrl-C goes to the caller alone.

    `by_fork` saves the child its imports. It is for a caller that has no other thread and has run
    no user's code, and for a `main` that ends with `os._exit`.
    """
    # Imports ignore an entry that is no text, such as a Path.
    folders = [
        entry for entry in cast("list[object]", sys.path) if entry and isinstance(entry, str)
    ]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {module} import main; main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(folders)},
        start_new_session=True,
        preexec_fn=(lambda: _become(module)) if by_fork else None,
        restore_signals=False,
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
