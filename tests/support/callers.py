"""Programs that `join`: as processes, or as tasks of the test's own loop. Both use real sockets."""

import asyncio
import contextlib
import json
import sys
from pathlib import Path

import psutil
import zmq
from member import value_of
from swarms import AgentProcess, swarm_name

import deadbeat
from deadbeat.network.transport.account import Account
from deadbeat.studies.stress.promises import AgentHistory, Answer, broken_promises

BRISK = {"patience": 4, "timeout": 60}
"""Losses are noticed soon, yet a busy machine is forgiven."""


class Member(AgentProcess):
    """member.py, as one of a `Swarm`'s agents."""

    def __init__(self, swarm, name, kind="blocking", *, late=False, cold=False, **options):
        options = {"swarm": swarm.name, "name": name, **BRISK, **options}
        program = Path(__file__).with_name("member.py")
        fate = AgentHistory(name, {}, joins_late=late)
        command = [sys.executable, program, kind, json.dumps(options)]
        super().__init__(command, fate, cold=cold)
        self._seen, self._done, self._asked = 0, [], 1
        swarm.agents.append(self)

    def do(self, command):
        self._asked += 1
        self.popen.stdin.write(command + "\n")
        self.popen.stdin.flush()

    def average(self, calls=1, size=2):
        self.do(f"average {calls} {size}")

    def leave(self, *, early=False):
        self.fate.leaves_early = early
        self.popen.stdin.close()

    def _all_done(self):
        new = self.out[self._seen :]
        self._seen += len(new)
        self._done += [json.loads(line) for line in new if line.startswith('{"done"')]
        return len(self._done) == self._asked

    def done(self, seconds=120):
        """Wait until it has joined and obeyed every command, and return its last word."""
        self.until(self._all_done, seconds)
        return self._done[-1]

    @property
    def address(self):
        return self.result["address"]

    @property
    def memory(self):
        return psutil.Process(self.pid).memory_info().rss

    @property
    def peak_memory(self):
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def answers(self):
        lines = self.json()
        answers = {
            x["call"]: Answer(x["roster"][0], tuple(x["roster"][1]), x["index"], x["value"])
            for x in lines
            if "call" in x
        }
        if lines:  # one that failed may have begun one more
            first, made = lines[0]["calls"] + 1, len(answers) + (self.popen.poll() != 0)
            self.fate.inputs = {c: value_of(self.fate.name, c) for c in range(first, first + made)}
        return answers


def all_average(members, calls=1, size=2):
    for member in members:
        member.average(calls, size)
    for member in members:
        member.done(280)


def all_leave(swarm):
    for member in swarm.agents:
        member.popen.stdin.close()
    swarm.check()


class Party:
    """Agents in this loop, by name. Calls made by `average` are judged when the party ends."""

    def __init__(self, agents, **options):
        self.swarm = options.pop("swarm", None) or swarm_name()
        self.options = {"agents": agents, **BRISK, **options}
        self.agents, self.fates = {}, {}

    def __iter__(self):
        return iter(self.agents.values())

    def __getitem__(self, name):
        return self.agents[name]

    async def __aenter__(self):
        names = (f"a{i}" for i in range(self.options["agents"]))
        await asyncio.gather(*(self.join(name, late=False) for name in names))
        self.agents = dict(sorted(self.agents.items(), key=lambda item: item[1].index))
        return self

    async def __aexit__(self, kind, *_):
        await asyncio.gather(*(self.leave(name, early=False) for name in list(self.agents)))
        if kind is None and any(fate.inputs for fate in self.fates.values()):
            broken = broken_promises(list(self.fates.values()))
            assert not broken, broken

    async def join(self, name, *, late=True, **options):
        agent = deadbeat.join(self.swarm, name=name, **self.options | options)
        self.agents[name] = await agent.__aenter__()
        self.fates[name] = AgentHistory(name, {}, joins_late=late)
        return agent

    async def leave(self, name, *, early=True):
        await self.agents.pop(name).__aexit__(None, None, None)
        self.fates[name].status, self.fates[name].leaves_early = 0, early

    async def call(self, name):
        agent, fate = self.agents[name], self.fates[name]
        number = agent.calls + 1
        fate.inputs[number] = value_of(name, number)
        result = await agent.reduce(fate.inputs[number])
        assert result.call == number
        fate.answers[number] = Answer(*result.roster, result.index, result.value.tolist())
        return result

    async def average(self):
        return await asyncio.gather(*map(self.call, self.agents))

    async def each(self, method, values, *, weights=None, **options):
        """One call from every agent. An error is returned in place of its value."""
        calls = [
            getattr(agent, method)(
                x, **options, **({} if weights is None else {"weight": weights[i]})
            )
            for i, (agent, x) in enumerate(zip(self, values, strict=True))
        ]
        return await asyncio.gather(*calls, return_exceptions=True)


async def until(is_met, seconds=60):
    """Let the loop run until a condition holds."""
    async with asyncio.timeout(seconds):
        while not is_met():
            await asyncio.sleep(0.005)


@contextlib.contextmanager
def pusher(address):
    """A bare ZeroMQ socket, to put frames of our own into an agent that the test started."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger, socket.sndtimeo = 0, 60_000
        host, port = address.split(":")
        Account.dial_with(socket, Account().password_at(host, int(port)))
        socket.connect(f"tcp://{address}")
        yield socket
