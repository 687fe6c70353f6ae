"""Records with a past, and dashboards to look at."""

import asyncio
import http.client
import json
import sys
import time
from urllib.parse import urlsplit

import numpy as np
from swarms import Process

import deadbeat

MARKUP = "<img src=x onerror=alert(1)>"
LONGEST_WAIT = 90


def start(agents, dim=1):
    return np.random.default_rng(agents).uniform(-50, 50, (agents, dim))


def recovery(**options):
    """Nine agents, of which number 4 dies before it has sent anything."""
    return deadbeat.simulate(start(9), engine="virtual", seed=1, crashes=["4@1"], **options)


def tracking(steps, agents, **options):
    """Gradient tracking on the sum of |x − c|²/2, where agent i has c = (i, i²)."""

    async def main(agent, centre):
        x = 3 * centre[::-1]
        y = x - centre
        for _ in range(steps):
            old, x = x, await agent.mix(x) - 0.05 * y
            y = await agent.mix(y) + x - old
        return x

    return deadbeat.simulate([[i, i**2] for i in range(agents)], program=main, seed=1, **options)


def url_of(process):
    return process.says("dashboard: ").split()[-1]


def get(url, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=LONGEST_WAIT)
    try:
        connection.request(method, f"{path}?{urlsplit(url).query}", headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def scene_when(url, is_ready):
    """Ask as the page does, until the scene is the one awaited."""
    deadline = time.monotonic() + LONGEST_WAIT
    while not is_ready(scene := json.loads(get(url, "/scene.json").body)):
        assert time.monotonic() < deadline, scene
        time.sleep(0.1)
    return scene


class Puppets(Process):
    """Long-lived agents in one child, which does nothing until it is told to."""

    def __init__(self, swarm, agents, peer):
        super().__init__([sys.executable, __file__, swarm, agents, peer])

    def do(self, *order):
        self.popen.stdin.write(json.dumps(order) + "\n")
        self.popen.stdin.flush()


async def _obey(swarm, agents, peer):
    """Orders: ["join", name], ["average", [value, ...], weight] and ["leave"]."""
    members, entering = [], []
    while line := await asyncio.to_thread(sys.stdin.readline):
        verb, *arguments = json.loads(line)
        if verb == "join":
            members.append(
                deadbeat.join(swarm, agents=int(agents), name=arguments[0], peers=peer, timeout=120)
            )
            entering.append(asyncio.create_task(members[-1].__aenter__()))
            continue
        await asyncio.gather(*entering)
        if verb == "leave":
            await asyncio.gather(*(member.__aexit__(None, None, None) for member in members))
            return
        values, weight = arguments
        pairs = zip(members, values, strict=True)
        await asyncio.gather(*(member.average(x, weight=weight) for member, x in pairs))


if __name__ == "__main__":
    asyncio.run(_obey(*sys.argv[1:]))


def vehicles(label="loss"):
    """Five vehicles steer for a ring. One crashes, and a sixth comes late."""

    async def program(agent, position):
        def offset(who):
            angle = 2 * np.pi * who.index / who.agents
            return 10 * np.array([np.cos(angle), np.sin(angle)])

        agent.log(position=position)
        while agent.calls < 60:
            miss = await agent.mix(position - offset(agent)) + offset(agent.last) - position
            position = position + miss / 2
            agent.log(position=position, **{label: miss @ miss})
            await asyncio.sleep(0.2)

    starts = [(0, 0), (90, 10), (40, 70), (-30, 50), (0, -30), (60, 60)]
    return deadbeat.simulate(starts, program=program, seed=1, crashes="2@10", joins="5@8s")
