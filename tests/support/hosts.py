"""Test hosts: network namespaces on bridges of their own, with no route to anywhere else."""

import contextlib
import functools
import os
import random
import secrets
import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path

import pytest
from commands import DEADBEAT
from swarms import AgentProcess, Swarm, eventually, staged

from deadbeat.network.transport.key_text import new_key
from deadbeat.studies.stress.promises import AgentHistory

MULTICAST = "ip daddr 224.0.0.0/4"
_NO_ROOT = "test hosts need root, to make network namespaces"


@functools.cache
def _obstacle():
    if not hasattr(os, "geteuid") or os.geteuid():
        return _NO_ROOT
    for tool in "ip", "nft", "tcpdump", "unshare":
        if shutil.which(tool) is None:
            return f"test hosts need the command `{tool}`"
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        return _NO_ROOT
    return None


def seated(record):
    """How many processes have told a running coordinator of a roster."""
    try:
        with contextlib.closing(sqlite3.connect(f"file:{record}?mode=ro", uri=True)) as db:
            return db.execute("SELECT count(DISTINCT node) FROM seats").fetchone()[0]
    except sqlite3.OperationalError:  # not there yet
        return 0


@contextlib.contextmanager
def held():
    """In this block, agents that have imported holding.py form their swarm and take no round."""
    Path("hold").touch()
    yield
    Path("hold").unlink()


def all_seated(agents):
    """Wait until the coordinator of run.db has every seat."""
    eventually(lambda: seated("run.db") == len(agents), lambda: agents)


class Command(AgentProcess):
    """A process on a host. Only agents have a fate."""

    def once_it_says(self, text):
        self.says(text)
        return self

    def ends(self, status=0):
        assert self.finish() == status, self
        return self


class Host:
    def __init__(self, lab, name):
        self.lab, self.name = lab, name
        self.namespace = f"deadbeat-{lab.tag}-{name}"
        self.addresses = []
        subprocess.run(["ip", "netns", "add", self.namespace], check=True)
        self.ip("link set lo up")

    @property
    def address(self):
        return self.addresses[0]

    def ip(self, *lines):
        command = ["ip", "-netns", self.namespace, "-batch", "-"]
        subprocess.run(command, input="\n".join(lines), text=True, check=True)

    def call(self, *command, input=None):
        command = ["ip", "netns", "exec", self.namespace, *command]
        return subprocess.check_output(command, input=input, text=True)

    def filter(self, *rules, hook="input", family="ip", kind="filter"):
        table = f"table {family} t {{ chain {hook} {{ type {kind} hook {hook} priority 0; }}; }}"
        lines = [table, *(f"add rule {family} t {hook} {rule}" for rule in rules)]
        self.call("nft", "-f", "-", input="\n".join(lines) + "\n")

    def start(self, *command, fate=None, **options):
        command = ["ip", "netns", "exec", self.namespace, *command]
        self.lab.processes.append(Command(command, fate or AgentHistory("", {}), **options))
        return self.lab.processes[-1]

    def deadbeat(self, *arguments, key=True, program=DEADBEAT, **options):
        """`key` is True for the lab's key, another key, or None."""
        env = {} if key is None else {"DEADBEAT_KEY": self.lab.key if key is True else key}
        return self.start(*program, *arguments, env=env, **options)

    def coordinator(self, *arguments, **options):
        command = self.deadbeat("coordinator", "--json", "--out", "run.db", *arguments, **options)
        return command.once_it_says("watching")

    def agent(self, *arguments, name=None, held=False, **options):
        """An agent with a name and a position of its own."""
        if held:
            arguments, options["program"] = (*arguments, "--pace", 0.01), staged("hold@")
        name = name or self.name
        draw = random.Random(name)
        position = [draw.uniform(-50, 50), draw.uniform(-50, 50)]
        own = "--name", name, f"--position={position[0]!r},{position[1]!r}", "--json"
        return self.deadbeat(
            "agent", *own, *arguments, fate=AgentHistory(name, {1: position}), **options
        )

    def pids(self):
        listing = subprocess.check_output(["ip", "netns", "pids", self.namespace], text=True)
        return {int(pid) for pid in listing.split()}


class Network:
    """A bridge, in a namespace of its own."""

    def __init__(self, lab, number):
        self._lab, self._number, self._plugged = lab, number, 0
        self.switch = lab.host(f"switch{number}")
        self.switch.ip("link add bridge0 type bridge mcast_snooping 0", "link set bridge0 up")

    def plug(self, host):
        self._plugged += 1
        port, card = f"port{self._plugged}", f"eth{self._number}"
        address = f"10.77.{self._number}.{self._plugged}"
        self.switch.ip(
            f"link add {port} type veth peer name {card} netns {host.namespace}",
            f"link set {port} master bridge0 up",
        )
        host.ip(f"address add {address}/24 dev {card}", f"link set {card} up")
        host.addresses.append(address)
        return host

    def hosts(self, count):
        return [self.plug(self._lab.host()) for _ in range(count)]

    def drop(self, *matches):
        rules = [f"{match} counter drop" for match in matches]
        self.switch.filter(*rules, hook="forward", family="bridge")

    def cut(self, senders, receivers):
        """Drop what `senders` send to `receivers`, and not what comes back."""
        ends = [", ".join(host.address for host in side) for side in (senders, receivers)]
        self.drop("ip saddr {{ {} }} ip daddr {{ {} }}".format(*ends))

    def dropped(self):
        words = self.switch.call("nft", "list", "ruleset").split()
        return sum(int(words[at + 1]) for at, word in enumerate(words) if word == "packets")

    @contextlib.contextmanager
    def capture(self):
        """Yields a bytearray, which holds every packet once the block has ended."""
        path, packets = self._lab.folder / f"{secrets.token_hex(4)}.pcap", bytearray()
        options = "-n", "-U", "--immediate-mode", "-B", 65536, "-Z", "root", "-i", "bridge0"
        tcpdump = self.switch.start("tcpdump", *options, "-w", path).once_it_says("listening on")
        yield packets
        tcpdump.popen.terminate()
        assert "\n0 packets dropped by kernel" in tcpdump.ends().errors
        packets += path.read_bytes()


class Lab:
    def __init__(self, folder):
        if obstacle := _obstacle():
            pytest.skip(obstacle)
        self.folder, self.tag, self.key = Path(folder), secrets.token_hex(4), new_key()
        self.processes, self._hosts, self._networks = [], [], 0

    def host(self, name=None):
        """A host with loopback alone."""
        self._hosts.append(Host(self, name or f"host{len(self._hosts)}"))
        return self._hosts[-1]

    def network(self):
        self._networks += 1
        return Network(self, self._networks)

    def close(self):
        for host in self._hosts:
            for pid in host.pids():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            subprocess.run(["ip", "netns", "delete", host.namespace], check=True)
        for process in self.processes:
            process.kill()


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture
def lan(lab):
    return lab.network()


def agree(agents, faulted=()):
    """The promises hold, and `agents`, with no other, are in one result."""
    for agent in faulted:
        agent.fate.faulted = True
    swarm = Swarm()
    swarm.agents = [*agents, *faulted]
    swarm.check()
    for agent in agents:
        assert set(agent.result["names"]) == {other.fate.name for other in agents}


def confirms(coordinator, agents):
    verdict = coordinator.ends().result
    assert (verdict["consensus"], verdict["agents"]) == (True, len(agents))
    assert verdict["mean"] == pytest.approx(agents[0].result["mean"], rel=1e-12)
