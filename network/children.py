"""Fresh Python processes of our own, which talk over their standard input and output.

`multiprocessing` would import the caller's script again, which needs a `__main__` guard, or else
fork its threads and sockets. A child's input is also its lifeline: the child ends when that closes,
so it never outlives the caller, however the caller ends.
"""

import os
import pickle
import subprocess
import sys
from typing import Any, BinaryIO

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Or each process would start a thread for every core."""


def start_child(module: str) -> subprocess.Popen[bytes]:
    """Run the module's `main()`. Ctrl-C goes to the caller alone."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {module} import main; main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )


def own_pipes() -> tuple[BinaryIO, BinaryIO]:
    """For the child: its input and output, moved out of the way of other code.

    A user's rule may print. And on Windows, loading NumPy's or SciPy's libraries hangs while a
    thread waits on standard input.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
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
