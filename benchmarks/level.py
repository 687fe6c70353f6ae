"""Resident memory along a live run: agents in processes of their own, and a coordinator."""

import asyncio
import contextlib
import json
import secrets
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
from launch import DEADBEAT, started

import deadbeat

AGENTS, SAMPLES = 3, 10


async def member(swarm, calls):
    """Prints a line after each tenth of the calls. After the last, it waits to be measured."""
    async with deadbeat.join(swarm, agents=AGENTS, interface="127.0.0.1") as agent:
        for call in range(1, calls + 1):
            mean = await agent.average([agent.index + call, 1.5])
            if abs(mean[0] - call - (AGENTS - 1) / 2) > 1e-6:
                raise SystemExit(f"call {call} gave {mean}")
            if call % (calls // SAMPLES) == 0:
                print(call, flush=True)
        await asyncio.to_thread(sys.stdin.read)


def _resident(pid):
    return psutil.Process(pid).memory_info().rss


def _verdict(output):
    """The JSON object, as soon as it is whole: with a dashboard, the command goes on."""
    text = ""
    for line in output:
        with contextlib.suppress(ValueError):
            return json.loads(text := text + line)
    raise SystemExit("the coordinator gave no verdict")


def along(calls, *, dashboard):
    """By process, its bytes after each tenth of the calls. Also the most during the verdict."""
    swarm, pipe = f"bench-{secrets.token_hex(4)}", subprocess.PIPE
    watch = [*DEADBEAT, "coordinator", "--swarm", swarm, "--json"]
    watch += ["--dashboard"] if dashboard else []
    with ThreadPoolExecutor(1) as reader, contextlib.ExitStack() as stack:
        coordinator = stack.enter_context(started(watch, stdout=pipe, stderr=pipe))
        next(line for line in coordinator.stderr if "watching" in line)
        command = [sys.executable, __file__, swarm, str(calls)]
        agents = [
            stack.enter_context(started(command, stdin=pipe, stdout=pipe)) for _ in range(AGENTS)
        ]
        groups = {"agent": agents, "coordinator": [coordinator]}
        if dashboard:
            groups["dashboard"] = psutil.Process(coordinator.pid).children()
        sizes = {name: [] for name in groups}
        for _ in range(SAMPLES):
            if not all(agent.stdout.readline() for agent in agents):
                raise SystemExit("an agent failed")
            for name, processes in groups.items():
                sizes[name].append(max(_resident(process.pid) for process in processes))
        for agent in agents:
            agent.stdin.close()
        verdict, peak, deadline = reader.submit(_verdict, coordinator.stdout), 0, time.time() + 300
        while not verdict.done() and time.time() < deadline:
            peak = max(peak, _resident(coordinator.pid))
            time.sleep(0.005)
        found = verdict.result(0)
        coordinator.send_signal(signal.SIGINT)
        coordinator.wait(60)
    if not found["consensus"] or found["calls"] != calls or found["notes"]:
        raise SystemExit(f"the coordinator did not confirm every call: {found}")
    return sizes, peak


if __name__ == "__main__":
    asyncio.run(member(sys.argv[1], int(sys.argv[2])))
