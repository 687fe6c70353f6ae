"""Mistakes that a new user makes, and what each is told."""

import signal
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import pytest
from commands import DEADBEAT, environment
from commands import deadbeat as command

import deadbeat


def test_an_agent_that_goes_on_alone_says_so_and_how_to_reach_others():
    done = command("agent", "--swarm", uuid4().hex, "--settle", 0.1)
    assert "found no other process" in done.stderr and "--key-file" in done.stderr


def test_a_file_that_is_no_key_is_not_offered_for_overwriting():
    Path("notes.txt").write_text("two\nlines\n")
    said = command("agent", "--key-file", "notes.txt", status=2).stderr
    assert "holds no key" in said and said.count("notes.txt") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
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
