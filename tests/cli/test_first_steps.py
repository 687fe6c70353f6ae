"""Mistakes that a new user makes, and what each is told."""

import asyncio
import signal
import subprocess
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest
from commands import DEADBEAT, environment
from commands import deadbeat as command
from typer.testing import CliRunner

import deadbeat
from deadbeat.cli.main import build_app


def test_an_agent_that_finds_no_other_gives_no_mean_and_says_how_to_reach_others():
    done = command("agent", "--swarm", uuid4().hex, "--settle", 0.1, "--timeout", 1, status=3)
    assert "found no other process" in done.stderr and "--agents 1" in done.stderr
    assert "--key-file" in done.stderr and not done.stdout


def test_a_file_that_is_no_key_is_not_offered_for_overwriting():
    Path("notes.txt").write_text("two\nlines\n")
    said = command("agent", "--key-file", "notes.txt", status=2).stderr
    assert "holds no key" in said and said.count("notes.txt") == 1


@pytest.mark.linux("sends signals")
def test_ctrl_c_on_a_waiting_agent_is_not_called_bad_input():
    arguments = [*DEADBEAT, "agent", "--swarm", uuid4().hex, "--agents", "3"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment()) as agent:
        first = agent.stderr.readline()
        agent.send_signal(signal.SIGINT)
        assert "1 of 3" in first and "stopped by signal" in agent.stderr.read()
    assert agent.returncode == 130


async def test_join_without_async_with_names_both_cures():
    cures = "async with.*join_blocking"
    with pytest.raises(deadbeat.InputError, match=cures), deadbeat.join(agents=1):
        pass
    with pytest.raises(deadbeat.InputError, match=cures):
        await deadbeat.join(agents=1)


@pytest.mark.parametrize("line", ["--help", "keygen --help"])
def test_no_switch_is_shown_with_a_value(line):
    shown = CliRunner().invoke(build_app(("keygen",)), line).output
    assert "Show this message" in shown and "bool" not in shown.lower()


def test_a_broken_limit_points_to_the_plan_for_it():
    run = deadbeat.simulate(np.eye(50, 2), max_messages=8, max_bytes=999)
    advice = "deadbeat.plan(agents=50, max_messages=8, max_bytes=999, dim=2)"
    assert run.to_dict()["notes"] == [f"to see what fits: {advice}"]


def test_options_that_would_do_nothing_are_refused():
    with pytest.raises(deadbeat.InputError, match="`vectorized` is for a `program`"):
        deadbeat.simulate([1, 2], vectorized=True)
    with pytest.raises(deadbeat.InputError, match="`tolerance` changes nothing"):
        deadbeat.plan(9, tolerance=0.1)
    assert deadbeat.plan(9, strategy="ring", tolerance=0.1).feasible


@pytest.mark.parametrize("name", ["analyze", "compare", "join", "optimize", "to_sparse"])
def test_a_misspelt_keyword_gets_a_guess(name):
    with pytest.raises(TypeError, match=rf"{name}\(\) .* 'degre'; did you mean 'degree'"):
        getattr(deadbeat, name)(degre=2)


@pytest.mark.parametrize("text", ["x,y\n1,2\n3,4\n5,6\n", "1.5 2\n3 4\n5 6\n"])
@pytest.mark.parametrize("keyword", ["matrix", "graph"])
def test_positions_are_not_taken_for_links(keyword, text):
    Path("start.csv").write_text(text)
    with pytest.raises(deadbeat.InputError, match="positions"):
        deadbeat.analyze(**{keyword: "start.csv"})


def test_edges_may_be_called_x_and_y_if_the_layout_says_so():
    Path("links.csv").write_text("x,y\n1,2\n2,3\n3,4\n")
    assert deadbeat.analyze(graph="links.csv", hints={"layout": "edges"}).agents == 4


async def test_models_that_differ_are_described_by_keys_and_shapes():
    swarm = uuid4().hex

    async def member(model):
        async with deadbeat.join(swarm, agents=2) as agent:
            with pytest.raises(deadbeat.MismatchError) as caught:
                await agent.average(model)
            assert type((await agent.average({"loss": 1}))["loss"]) is np.float64
        return str(caught.value)

    one, other = await asyncio.gather(
        member({"w": np.ones((2, 3)), "b": 1}), member({"w": np.ones((3, 2))})
    )
    assert "keys and shapes {'b': (), 'w': (2, 3)}" in one
    assert "keys and shapes {'w': (3, 2)}" in other
