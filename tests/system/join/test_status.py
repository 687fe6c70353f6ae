"""`deadbeat status`, against real agents. Each test asks only swarms of its own name or key."""

import json
import secrets
from pathlib import Path

from commands import deadbeat
from swarms import Swarm, eventually, swarm_name

import deadbeat as library

PROGRAM = """
import asyncio, pathlib

async def main(agent, x):
    await agent.average(x)
    print("averaged", flush=True)
    while agent.name == "late" and not pathlib.Path("go").exists():
        await asyncio.sleep(0.05)
    return (await agent.average(x)).tolist(), agent.roster.names
"""


def swarms(*options):
    return json.loads(deadbeat("status", "--json", "--timeout", 60, *options).stdout)["swarms"]


def status_when(is_met, *options):
    return eventually(
        lambda: (found := swarms(*options)) and is_met(found) and found, lambda: options
    )


def test_it_shows_a_swarm_form_and_wait_for_a_late_caller_and_changes_nothing():
    Path("program.py").write_text(PROGRAM)
    with Swarm("--agents", 3, "--program", "program.py:main") as swarm:
        named = "--swarm", swarm.name
        swarm.agent("a", position=[1]), swarm.agent("b", position=[2])
        (group,) = status_when(lambda found: found[0]["agents"] == 2, *named)
        assert (group["formed"], sorted(group["names"]), group["wanted"]) == (False, ["a", "b"], 3)
        assert "waiting  for 1 more" in deadbeat("status", *named, "--timeout", 60).stdout

        swarm.agent("late", position=[6])
        (running,) = status_when(lambda found: found[0]["waiting"], *named)
        assert running | {"leader": ""} == {
            "swarm": swarm.name,
            "formed": True,
            "agents": 3,
            "wanted": None,
            "names": ["a", "b", "late"],
            "calls": 1,
            "waiting": ["late"],
            "leader": "",
        }
        assert deadbeat("status", *named, "--timeout", 60).stdout.splitlines() == [
            f"{swarm.name}: 3 agents, 1 call finished, led from {running['leader']}",
            "  agents   a, b, late",
            "  waiting  for late",
        ]

        Path("go").touch()
        for agent in swarm.agents:
            assert agent.finish() == 0
            assert '[[3.0], ["a", "b", "late"]]' in agent.out[-1]


def test_it_lists_every_swarm_of_its_key_and_disturbs_none_with_another(caplog):
    keys = {name: secrets.token_hex(16) for name in ("ours", "theirs")}
    for name, key in keys.items():
        Path(name).write_text(key)
    names = sorted([swarm_name(), swarm_name() + " \x1b[2J"])

    def join(name, key):
        return library.join_blocking(name, agents=1, key=keys[key], interface="127.0.0.1")

    with join(names[0], "ours"), join(names[1], "ours"), join(swarm_name(), "theirs"):
        options = "--key-file", "ours", "--interface", "127.0.0.1"
        found = status_when(lambda found: len(found) > 1, *options)
        assert [each["swarm"] for each in found] == names
        assert "\x1b" not in deadbeat("status", *options, "--timeout", 60).stdout
    assert not caplog.messages


def test_without_multicast_it_asks_the_peers():
    name = swarm_name()
    with Swarm() as swarm:
        port = swarm.port()
        options = {"agents": 2, "count": 2, "name": "r", "multicast": False, "port": port}
        with library.join_blocking(name, **options):
            (found,) = swarms("--swarm", name, "--peer", f"127.0.0.1:{port}")
    assert found["names"] == ["r-0", "r-1"] and found["leader"] == f"127.0.0.1:{port}"


def test_with_no_swarm_it_exits_with_3():
    name = swarm_name()
    # Answers would count against this limit, so its agents give none.
    with library.join_blocking(name, agents=1, max_traffic=1000):
        done = deadbeat("status", "--swarm", name, "--timeout", 1, "--json", status=3)
    assert json.loads(done.stdout) == {"swarms": []}
    assert f"no swarm named '{name}' answered in 1 s" in done.stderr
    assert "--max-traffic" in done.stderr and "loopback" in done.stderr
    assert "--timeout" in deadbeat("status", "--timeout", 0, status=2).stderr
