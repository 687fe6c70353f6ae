"""The documented Compose commands, on a real engine."""

import itertools
import json
import os
import re
import shutil
import socket
import time

import numpy as np
import pytest
from browsing import expect
from commands import deadbeat as command
from commands import deadbeat_json
from hosts import seated
from swarms import Process, eventually
from tracking import PATH, assert_tracks
from viewing import get

import deadbeat
from deadbeat.coordinator.record.sqlite import read_record
from deadbeat.network.protocol.budgets import Limits

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def confirmed(project, agents):
    """The record on the host confirms the mean that every surviving agent printed."""
    (record,) = project.records
    verdict = deadbeat_json("verify", record)
    assert (verdict["consensus"], verdict["agents"]) == (True, agents)
    assert "the record was cut short" not in verdict["notes"]
    logs = project.run("logs", "--no-color")
    printed = re.findall(rf"agent (\d+) (?:\S+ )?of {agents}: mean \(?([-+.e\d]+)", logs)
    assert sorted(int(index) for index, _ in printed) == list(range(agents))
    assert [float(m) for _, m in printed] == pytest.approx(verdict["mean"][:1] * agents, abs=1e-7)
    return verdict


def once_formed(project, agents):
    def is_formed():
        return any(seated(record) == agents for record in project.records)

    eventually(is_formed, lambda: project.run("logs"), seconds=600)


def test_up_builds_one_image_runs_27_agents_and_leaves_the_user_a_record(project):
    assert "Consensus confirmed in 3 rounds" in project.run("up")
    confirmed(project, 27)
    assert project.statuses("agent") + project.statuses("coordinator") == [0] * 28
    containers = project.containers("agent") + project.containers("coordinator")
    assert len({container["Image"] for container in containers}) == 1
    assert project.docker("run", "--rm", "--entrypoint", "id", project.image, "-u") == "10001\n"
    owner = (project.folder / "docker-compose.yml").stat().st_uid
    (record,) = project.records
    assert record.stat().st_uid == record.parent.stat().st_uid == owner


def test_81_agents_agree_with_at_most_500_pairs_of_addresses(project):
    project.run("up", "--no-start", AGENTS=81)
    bridge = "br-" + project.docker("network", "ls", "-qf", f"name={project.name}").strip()
    if (
        os.geteuid()
        or not shutil.which("tcpdump")
        or bridge not in dict(socket.if_nameindex()).values()
    ):
        pytest.skip("counting pairs needs root, tcpdump, and an engine on this host")
    attempts = "tcp[tcpflags] == tcp-syn"
    tcpdump = Process(
        ["tcpdump", "-lnqt", "--immediate-mode", "-s96", "-B65536", "-i", bridge, attempts]
    )
    try:
        tcpdump.says("listening on")
        assert "Consensus confirmed in 4 rounds" in project.run("up", AGENTS=81)
    finally:
        tcpdump.popen.terminate()
        tcpdump.finish()
    assert "0 packets dropped by kernel" in tcpdump.err
    confirmed(project, 81)
    pairs = {
        frozenset(re.findall(r"(\d+\.\d+\.\d+\.\d+)\.\d+", line)) for line in tcpdump.out if line
    }
    count = len(pairs)
    print(f"{count} pairs of addresses")
    # The rounds alone take 237 pairs, and the coordinator 81.
    assert 237 + 81 <= count <= 500


def test_scale_gives_one_mean_even_if_starting_stalls_at_the_default_number(project):
    project.run("up", "--no-start", "--scale", "agent=29")
    containers = project.containers("coordinator") + project.containers("agent")[:27]
    project.docker("start", *(container["Id"] for container in containers))
    time.sleep(30)  # long enough for the 27 to go ahead, if they would
    project.run("up", "--scale", "agent=29")
    confirmed(project, 29)
    assert project.statuses("agent") == [0] * 29


def test_agents_that_start_after_the_count_never_give_a_second_mean(project):
    options = {"DEADBEAT_PACE": 6, "DEADBEAT_PATIENCE": 10, "DEADBEAT_TIMEOUT": 25}
    project.run("up", "-d", "--scale", "agent=2", **options)
    once_formed(project, 2)
    project.run("up", "--no-recreate", "--scale", "agent=4", **options)
    confirmed(project, 2)
    assert [bool(status) for status in project.statuses("agent")] == [False, False, True, True]


def test_the_rest_agree_when_a_container_is_killed(project):
    up = project.start("up", AGENTS=9, DEADBEAT_PACE=2, DEADBEAT_PATIENCE=4)
    once_formed(project, 9)
    project.docker("kill", project.containers("agent")[0]["Id"])
    assert up.finish() == 0
    assert confirmed(project, 8)["rosters"] == [9, 8]
    assert project.statuses("agent") == [0] * 8 + [137]


def test_exit_code_from_gives_the_verdicts_status_and_a_whole_record(project):
    options = "up", "--exit-code-from", "coordinator"
    project.run(*options, AGENTS=9)
    confirmed(project, 9)
    (first,) = project.records
    project.run(*options, AGENTS=9, DEADBEAT_MAX_ROUNDS=1, status=1)
    (second,) = set(project.records) - {first}
    assert "--max-rounds is 1" in deadbeat_json("verify", second, status=1)["problems"][0]


THREADS = """
import pathlib
(command,) = pathlib.Path("/proc/1/task/1/children").read_text().split()
print(pathlib.Path(f"/proc/{command}/status").read_text())
for task in pathlib.Path(f"/proc/{command}/task").iterdir():
    print("thread", (task / "comm").read_text())
"""


def test_containers_are_unprivileged_and_lean_and_stop_within_two_seconds(project):
    project.run("up", "-d", AGENTS=3, DEADBEAT_PACE=100)
    once_formed(project, 3)
    containers = project.containers("coordinator") + project.containers("agent")
    ids = [container["Id"] for container in containers]
    for container in ids[:2]:
        about = project.docker("exec", container, "python", "-c", THREADS)
        assert not re.search(r"Uid:\s+0\s", about)
        assert re.search(r"CapEff:\s+0+\n", about)
        # The main thread, the key's checker and the look-ups of --peer: BLAS has added none.
        assert len(re.findall(r"(?m)^thread (?!ZMQbg)", about)) == 3

    (key,) = {project.docker("exec", id, "cat", "/key/swarm.key").strip() for id in ids[1:]}
    shown = json.dumps(containers) + project.run("logs") + project.docker("top", ids[1])
    assert len(key) == 64
    assert key not in shown

    project.docker("stop", "--time", 2, *ids)
    assert project.statuses("agent") == [128 + 15] * 3
    assert project.statuses("coordinator") == [1]
    assert "Consensus NOT confirmed" in project.run("logs", "coordinator")
    (record,) = project.records
    assert key.encode() not in record.read_bytes()
    assert deadbeat_json("verify", record, status=1)["rosters"] == [3]


@pytest.mark.browser
def test_the_dashboard_is_on_the_hosts_loopback_and_stays_up(project, page):
    files = "-f", "docker-compose.yml", "-f", "docker-compose.dashboard.yml"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    up = project.start(*files, "up", AGENTS=4, DASHBOARD_PORT=port, DEADBEAT_SWARM="rovers")
    url = up.says("dashboard:", seconds=600).split()[-1]
    (coordinator,) = project.containers("coordinator")
    (published,) = coordinator["NetworkSettings"]["Ports"][f"{port}/tcp"]
    assert published["HostIp"] == "127.0.0.1"
    up.says("still serving")
    page.goto(url)
    expect(page.locator("h1")).to_contain_text("Consensus confirmed in")
    expect(page.locator("#swarm")).to_contain_text("rovers")
    assert get(url.partition("?")[0]).status == 403
    assert len(confirmed(project, 4)["mean"]) == 2
    assert up.popen.poll() is None
    project.run(*files, "stop", "--timeout", 2)
    assert project.statuses("coordinator") == [0]


@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_users_own_file_runs_in_every_container(project, is_absolute):
    (folder := project.folder / "mine").mkdir()
    shutil.copy(PATH, folder / "mine.py")
    program = {"PROGRAM_FOLDER": folder if is_absolute else "mine", "DEADBEAT_PROGRAM": "mine.py"}
    project.run("up", AGENTS=4, **program)
    assert project.statuses("agent") + project.statuses("coordinator") == [0] * 5
    (record,) = project.records
    assert_tracks(deadbeat.load(record), 4)


def test_a_key_in_the_checkout_reaches_no_program(project):
    key = project.folder / "swarm.key"
    command("keygen", "--out", key)
    shutil.copy(PATH, project.folder / "mine.py")
    options = "up", "--exit-code-from", "agent"
    said = project.run(*options, AGENTS=1, DEADBEAT_PROGRAM="mine.py", status=2)
    assert "needs PROGRAM_FOLDER" in said
    for service in "agent", "coordinator", "counter":
        mounts = project.containers(service)[0]["Mounts"]
        assert mounts and not any(key.is_relative_to(mount["Source"]) for mount in mounts)
    said = project.run(*options, AGENTS=1, DEADBEAT_PROGRAM="mine.py", PROGRAM_FOLDER=".", status=2)
    assert "holds the key swarm.key" in said


def test_each_container_gets_its_row_and_its_node_from_files_that_only_the_user_can_read(project):
    names = [f"robot-{letter}" for letter in "kajbichdgef"]
    rows = [f"{name};{row},5;{-row}" for row, name in enumerate(names)]
    path = sorted(names)
    files = {
        "my start.csv": "\n".join(["name;x;y", *rows]),
        "links.edgelist": "\n".join(map(" ".join, itertools.pairwise(path))),
    }
    owner = (project.folder / "docker-compose.yml").stat()
    for name, text in files.items():
        (project.folder / name).write_text(text)
        (project.folder / name).chmod(0o600)
        os.chown(project.folder / name, owner.st_uid, owner.st_gid)
    options = {
        "DEADBEAT_POSITIONS": "my start.csv",
        "DEADBEAT_GRAPH": project.folder / "links.edgelist",
        "DEADBEAT_STRATEGY": "tree",
        "DEADBEAT_JSON": 1,
        "DEADBEAT_OUT": "mine.db",
    }
    project.run("up", AGENTS=11, **options)
    record = project.folder / "records/mine.db"
    assert deadbeat_json("verify", record)["mean"] == [5.5, -5]
    for container in project.containers("agent"):
        row = int(container["Config"]["Labels"]["com.docker.compose.container-number"]) - 1
        said = json.loads(project.docker("logs", container["Id"]))
        assert (said["index"], said["start"]) == (row, [row + 0.5, -row])
    (links,) = read_record(record).setup.strategy.matrices()
    place = np.array([path.index(name) for name in names])
    assert np.abs(place[links.rows] - place[links.columns]).max() == 1
    for service, asked_for in ("agent", ()), ("counter", files):
        mounts = project.containers(service)[0]["Mounts"]
        bound = {os.path.basename(mount["Source"]) for mount in mounts if mount["Type"] == "bind"}
        assert bound == {"docker-compose.yml", *asked_for}


def test_too_few_rows_end_every_container_with_the_number_to_ask_for(project):
    (project.folder / "start.csv").write_text("1\n2\n")
    assert "set AGENTS=2" in project.run("up", AGENTS=3, DEADBEAT_POSITIONS="start.csv")
    assert project.statuses("agent") + project.statuses("coordinator") == [2] * 4
    assert not project.records


def test_limits_and_the_params_of_a_users_class_reach_the_agents(project):
    options = {
        "PROGRAM_FOLDER": "examples",
        "DEADBEAT_STRATEGY": "gossip.py:Gossip",
        "DEADBEAT_PARAM": "weight=0.375",
        "DEADBEAT_MAX_ROUNDS": 2,
        "DEADBEAT_MAX_BYTES": 5000,
        "DEADBEAT_MAX_TRAFFIC": 400,
    }
    project.run("up", AGENTS=2, **options)
    (record,) = project.records
    setup = read_record(record).setup
    assert setup.limits == Limits(max_rounds=2, max_bytes=5000, max_traffic=400)
    assert json.loads(setup.strategy.params) == {"weight": 0.375}


DRAWS = """
async def main(agent, x):
    await agent.mix(await agent.mix(x))
    return agent.params["rate"], agent.params["steps"], agent.random.random()
"""


def test_a_program_gets_its_params_and_seed_and_the_coordinator_its_budget(project):
    (folder := project.folder / "mine").mkdir()
    (folder / "draws.py").write_text(DRAWS)
    options = {
        "PROGRAM_FOLDER": "mine",
        "DEADBEAT_PROGRAM": "draws.py",
        "DEADBEAT_PARAM": "rate=0.5 steps=7",
        "DEADBEAT_SEED": 3,
        "DEADBEAT_BUDGET": "messages=1",
    }
    project.run("up", AGENTS=2, **options)
    assert project.statuses("agent") + project.statuses("coordinator") == [0, 0, 1]
    (record,) = project.records
    run, params = deadbeat.load(record), {"rate": 0.5, "steps": 7}
    simulated = deadbeat.simulate([0, 1], program=folder / "draws.py", params=params, seed=3)
    assert {name: tuple(value) for name, value in run.returns.items()} == simulated.returns
    assert run.problems and all("budget" in problem for problem in run.problems)
