"""What can be checked of the Compose files without the hosts that they are for."""

import os
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml
from commands import ROOT
from compose_options import up_to_date

from deadbeat.cli.compose_inputs import arguments_for
from deadbeat.cli.main import build_app
from deadbeat.errors import InputError
from deadbeat.inputs.graphs.pairing import PairedPath
from deadbeat.inputs.strategy.choice import choose_strategy

COMPOSE = (ROOT / "docker-compose.yml").read_text(encoding="utf-8")
NAMES = ["north", "east", "south", "west"]
FILES = {
    "start.csv": "name,x,y\nnorth,0,0.1\neast,1e-30,0\nsouth,0,-7\nwest,-2,0\n",
    "path.csv": "from,to\neast,west\nwest,north\nnorth,south\n",
    "arcs.csv": "from,to\nnorth,east\neast,south\nsouth,west\n",
    "matrix.csv": "0.5,0.5,0,0\n0,0.1,0.9,0\n0,0,0.5,0.5\n0.3,0,0,0.7\n",
    "base.csv": "0.5,0.5\n0.5,0.5\n",
}


def test_every_bind_mount_has_a_label_for_selinux():
    mounts = [
        volume
        for file in ROOT.glob("docker-compose*.yml")
        for service in yaml.safe_load(file.read_text(encoding="utf-8"))["services"].values()
        for volume in service.get("volumes", ())
        if volume.startswith((".", "/", "$"))
    ]
    assert mounts and all("z" in mount.rpartition(":")[2].split(",") for mount in mounts)


def test_git_ignores_the_key_that_keygen_writes():
    patterns = (ROOT / ".gitignore").read_text(encoding="utf-8").splitlines()
    assert any(fnmatch("swarm.key", pattern) for pattern in patterns)


def test_the_lists_of_options_are_up_to_date():
    assert up_to_date(COMPOSE) == COMPOSE, "run `python tests/support/compose_options.py`"
    assert up_to_date(COMPOSE.replace("DEADBEAT_MAX_BYTES,", "")) == COMPOSE


def test_no_agent_is_passed_a_path_on_the_host():
    passed_on = yaml.safe_load(COMPOSE)["x-agent-options"]
    options = typer.main.get_command(build_app(("agent",))).commands["agent"].params
    paths = {option.envvar for option in options if option.metavar == "FILE"}
    assert "DEADBEAT_GRAPH" in paths and paths.isdisjoint(passed_on)


@pytest.fixture
def count(monkeypatch, tmp_path):
    """The counter's work, on files that lie as Compose mounts them: with no suffix."""
    monkeypatch.setattr(os, "environ", dict(os.environ))

    def count(agents, /, **options):
        for name, value in options.items():
            os.environ[f"DEADBEAT_{name.upper()}"] = value
            if value in FILES:
                for path in Path(value), tmp_path / name:
                    path.write_text(FILES[value])
        arguments = arguments_for(agents, tmp_path, tmp_path)
        return [dict(each.removeprefix("--").split("=") for each in own) for own in arguments]

    return count


def test_each_agent_gets_its_row_to_the_last_digit(count):
    assert count(4, positions="start.csv", columns="y,x") == [
        {"name": str(row), "position": position}
        for row, position in enumerate(["0.1,0.0", "0.0,1e-30", "-7.0,0.0", "0.0,-2.0"])
    ]


@pytest.mark.parametrize(
    ("option", "file", "others", "layout"),
    [
        ("graph", "path.csv", {}, None),
        ("graph", "path.csv", {"strategy": "tree"}, None),
        ("graph", "path.csv", {"weights": "best-constant"}, None),
        ("graph", "arcs.csv", {"weights": "equal"}, "arcs"),
        ("matrix", "matrix.csv", {}, None),
        ("base", "base.csv", {}, None),
    ],
)
def test_agents_get_the_wiring_that_run_would_pair_with_the_rows(
    count, option, file, others, layout
):
    hints = {"layout": layout} if layout else {}
    first, *_ = count(4, positions="start.csv", **{option: file}, **others, **hints)
    theirs = choose_strategy(**{option: first[option]}, **others, hints={"layout": first["layout"]})
    paired = file if option == "base" else PairedPath(file, [NAMES])
    assert theirs == choose_strategy(**{option: paired}, **others, hints=hints)
    if file == "path.csv":
        assert np.load(first["graph"])[0, 0].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"positions": "start.csv"}, "rows for 4 agents, but Compose started 5: set AGENTS=4"),
        ({"graph": "path.csv"}, "set AGENTS=4"),
        ({"agents": "9"}, "DEADBEAT_AGENTS asks for 9 agents"),
        ({"max_bytes": "many"}, "DEADBEAT_MAX_BYTES"),
        ({"max_rounds": "-1"}, "DEADBEAT_MAX_ROUNDS"),
        ({"param": "rate=1"}, "DEADBEAT_PARAM"),
        ({"sheet": "2"}, "DEADBEAT_SHEET says how to read a file"),
        ({"positions": "gone.csv"}, "DEADBEAT_POSITIONS=gone.csv"),
    ],
)
def test_the_counter_refuses_what_the_agents_could_not_run(count, options, said):
    with pytest.raises(InputError, match=said):
        count(5, **options)
