"""Named nodes on a virtual network with no chance in it. A test says what befalls each frame."""

import zlib
from functools import partial
from math import inf

import numpy as np

from deadbeat.agents.options import agent_settings
from deadbeat.agents.rounds.call import Call
from deadbeat.engines.scenario import Crash, Partition, Pause, Scenario
from deadbeat.engines.virtual_network import VirtualNetwork
from deadbeat.network.protocol.messages import Want, decode, type_of
from deadbeat.network.protocol.wire import FINISHED, PREFIX, RESULT, data_header
from deadbeat.studies.stress.promises import AgentHistory, Answer, broken_in_calls


def kind_of(frame):
    """The name of a control message, or Data.

    A Want for a call's result is a Fetch, and gets a Result. One for word of its end is a Confirm.
    """
    if (kind := type_of(frame)) is None:
        return "Result" if data_header(frame).call & RESULT else "Data"
    if kind is not Want:
        return kind.__name__
    want = decode(frame, PREFIX.unpack_from(frame)[2])[0]
    return "Fetch" if want.call & RESULT else "Confirm" if want.round == FINISHED else "Want"


class NetworkWithPeers(VirtualNetwork):
    """Each node may have a list of peers of its own, by the name of its first agent."""

    def __init__(self):
        super().__init__(Scenario(), 0)
        self.peers = {}

    def _tick(self, node):
        if self.peers:
            addresses = {host.names[0]: host.address for host in self.hosts}
            names = self.peers.get(node.me.names[0], ())
            self.seeds = [addresses.get(name, f"{name}:1") for name in names]
        return super()._tick(node)


class Story:
    def __init__(self, **options):
        self.network, self.options = NetworkWithPeers(), options
        self.hosts, self.calls, self.faulted = {}, {}, set()

    def start(self, *names, clock=0, **options):
        """Nodes start 10 ms apart, so their ids, and their turns to lead, are in this order."""
        # Most stories need newcomers that could found a swarm, and are taken in all the same.
        settings = agent_settings({"spare_places": 100} | self.options | options)
        for turn, name in enumerate(names):
            start = self.network.now + 0.01 * turn
            agents = name.rstrip("'").split("+")
            self.hosts[name] = self.network.add(settings, start, self.on_result, agents)
            self.hosts[name].clock_error, self.calls[name] = 3600 + clock, []
        self.network.wait(0.01 * len(names))

    def on_result(self, host, call):
        pass

    def call(self, *names, request="mean"):
        for name in names:
            host, calls = self.hosts[name], self.calls[name]
            rows = [[zlib.crc32(f"{a}{len(calls)}".encode()) % 100.0] for a in name.split("+")]
            calls.append(Call(np.array(rows), (1,), request))
            self.network.act(host, host.node.submit, calls[-1])

    def leave(self, *names):
        for name in names:
            self.network.act(self.hosts[name], self.hosts[name].node.leave)

    def interrupt(self, *names):
        for host in map(self.hosts.get, names):
            self.network.act(host, partial(host.node.leave, cut_short=True))

    def _inject(self, kind, names, **fields):
        self.faulted.update(names)
        self.network.schedule_fault(kind.of(time=self.network.now, **fields))

    def crash(self, name, silent=False):
        self._inject(Crash, [name], agent=self.hosts[name].row, silent=silent)

    def pause(self, name, seconds):
        self._inject(Pause, [name], agent=self.hosts[name].row, seconds=seconds)

    def cut(self, some, others, seconds=None, blocks="both"):
        rows = [[self.hosts[name].row for name in side] for side in (some, others)]
        self._inject(
            Partition, some, agents=rows[0], others=rows[1], seconds=seconds, blocks=blocks
        )

    def intercept(self, source, target, kind, times, action):
        """`action` gives the extra delay of each of the next few such frames. "*" matches all."""
        left = [times]

        def delay(sender, receiver, frame):
            seen = sender.names[0], receiver.names[0], kind_of(frame)
            if left[0] and all(
                a in ("*", b) for a, b in zip((source, target, kind), seen, strict=True)
            ):
                left[0] -= 1
                return action()
            return 0.0

        self.network.filters.append(delay)

    def drop(self, source, target, kind, times=1):
        self.intercept(source, target, kind, times, lambda: inf)

    def _histories(self, name):
        for row, agent in enumerate(name.split("+")):
            history = AgentHistory(agent, {}, faulted=name in self.faulted)
            for call in self.calls[name]:
                history.inputs[call.number] = call.values[row].tolist()
                if (outcome := call.outcome) and not outcome.inputs:
                    roster, index = outcome.communicator.roster, outcome.communicator.indices[row]
                    value = None if outcome.failure else outcome.values[row].tolist()
                    history.answers[call.number] = Answer(roster.digest, roster.names, index, value)
            yield history

    def broken(self):
        """What the promise checker finds in each swarm's calls, and any epoch with two rosters."""
        swarms, rosters = {}, {}
        for name, host in self.hosts.items():
            for roster in host.rosters:
                rosters.setdefault((roster.origin, roster.epoch), set()).add(roster.encoded)
            origin = host.rosters[-1].origin if host.rosters else ""
            swarms.setdefault(origin, []).extend(self._histories(name))
        sizes = [roster.size for host in self.hosts.values() for roster in host.rosters]
        split = 2 * self.options.get("min_agents", inf) <= max(sizes, default=0)
        found = [p for agents in swarms.values() for p in broken_in_calls(agents, may_split=split)]
        forks = [f"two rosters in {key}" for key, both in rosters.items() if len(both) > 1]
        return found if split else found + forks
