"""Real processes that skip their imports: each is forked from a server that has done them.

Importing takes ten times the work of a typical test's agent, and the suite starts hundreds.
Forks share a hash seed and cannot show what a command imports, so some tests ask for `cold` starts.
"""

import atexit
import contextlib
import ctypes
import functools
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

_AGENTS = "deadbeat.cli.main deadbeat.cli.agent deadbeat.agents.api deadbeat.cli.coordinator"
_IMPORTS = {
    "agents": f"{_AGENTS} deadbeat.cli.run deadbeat.cli.verify deadbeat.engines.live "
    "deadbeat.engines.array_programs deadbeat.agents.runtime.main deadbeat.inputs.positions.file",
    "studies": "deadbeat.cli.main deadbeat.cli.analyze deadbeat.cli.report matplotlib.figure "
    "scipy.sparse.linalg",
    "dask": "distributed distributed.cli.utils distributed.http.scheduler.api "
    "deadbeat.engines.cluster_worker",
}
_STUDIES = {"analyze", "compare", "optimize", "report", "sweep"}
_CLONE_NEWNET = 0x40000000


def start(command, env, *, cold=False, **options):
    """A `subprocess.Popen` with three text pipes, or a fork that acts like one."""
    namespace, words = None, command
    if command[:3] == ["ip", "netns", "exec"]:
        namespace, words = command[3], command[4:]
    if not cold and not options and (kind := _kind(words)) and _starts_alike(env):
        return Fork(_server(kind), words[1:], env, namespace)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, text=True, env=env, **pipes, **options)


def _kind(words):
    if sys.platform != "linux" or words[0] != sys.executable:
        return None
    if words[1:4] == ["-P", "-m", "deadbeat"]:
        return "studies" if _STUDIES.intersection(words[4:5]) else "agents"
    if words[1] == "-m" and words[2].startswith("distributed."):
        return "dask"
    return "agents" if Path(words[1]).parent == Path(__file__).parent else None


def _starts_alike(env):
    """Other variables may be read while Python starts, or on import."""
    changed = {name for name, _ in env.items() - os.environ.items()}
    return all(name.startswith("DEADBEAT_") for name in changed)


@functools.cache
def _server(kind):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        server = subprocess.Popen([sys.executable, __file__, kind], stdin=theirs)
    atexit.register(lambda: (ours.close(), server.wait()))
    return ours


class Fork:
    """The part of `Popen` that the tests use."""

    def __init__(self, server, arguments, env, namespace):
        (its_in, our_in), (our_out, its_out), (our_err, its_err) = os.pipe(), os.pipe(), os.pipe()
        self._news, its_news = socket.socketpair(type=socket.SOCK_SEQPACKET)
        order = json.dumps([arguments, env, os.getcwd(), namespace]).encode()
        handed = [its_in, its_out, its_err, its_news.detach()]
        socket.send_fds(server, [order], handed)
        for descriptor in handed:
            os.close(descriptor)
        self.stdin = os.fdopen(our_in, "w")
        self.stdout, self.stderr = os.fdopen(our_out), os.fdopen(our_err)
        self.pid, self.returncode = int(self._news.recv(32)), None

    def wait(self, timeout=None):
        if self.returncode is None:
            ending = select.poll()
            ending.register(self._news, select.POLLIN)
            if not ending.poll(None if timeout is None else 1000 * timeout):
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            with self._news:
                self.returncode = int(self._news.recv(32))
        return self.returncode

    def poll(self):
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    """Returns in each new process, with its order."""
    orders = socket.socket(fileno=os.dup(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        order, descriptors, _, _ = socket.recv_fds(orders, 1 << 20, 4)
        if not order:
            os._exit(0)
        if os.fork() == 0:
            orders.close()
            _fork_and_report(*descriptors)
            return json.loads(order)
        for descriptor in descriptors:
            os.close(descriptor)


def _fork_and_report(*descriptors):
    """Returns in the child. The parent tells its id and then its status."""
    *streams, news = descriptors
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    child = os.fork()
    for number, descriptor in enumerate(streams):
        if child == 0:
            os.dup2(descriptor, number)
        os.close(descriptor)
    if child == 0:
        return os.close(news)
    with contextlib.suppress(OSError):
        os.write(news, b"%d" % child)
        # Left unreaped, its id cannot pass to another process before the test knows of its end.
        end = os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        os.write(news, b"%d" % (end.si_status if end.si_code == os.CLD_EXITED else -end.si_status))
        os.read(news, 1)
        os.waitpid(child, 0)
    os._exit(0)


def _become(arguments, env, folder, namespace):
    if namespace:
        with open(f"/run/netns/{namespace}") as network:
            if ctypes.CDLL(None).setns(network.fileno(), _CLONE_NEWNET):
                sys.exit(f"cannot enter the network namespace {namespace}")
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", 1, errors="backslashreplace", closefd=False)
    if arguments[0] in ("-P", "-m"):
        sys.path[:1] = [] if arguments[0] == "-P" else [folder]
        sys.argv = arguments[arguments.index("-m") + 1 :]
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        sys.argv = arguments
        runpy.run_path(sys.argv[0], run_name="__main__")


def _leave(status):
    """As Python would, except that it does not take every module apart, page by shared page."""
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(status)


if __name__ == "__main__":
    for module in _IMPORTS[sys.argv[1]].split():
        importlib.import_module(module)
    if sys.argv[1] == "agents":  # schemas are built on first use
        importlib.import_module("deadbeat").simulate([1, 2], engine="virtual")
    gc.freeze()
    try:
        _become(*_serve())
    except SystemExit as end:
        if not isinstance(end.code, int | None):
            raise
        _leave(end.code or 0)
    _leave(0)
