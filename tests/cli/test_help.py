"""--help ends with examples that work, and help() in Python explains every keyword."""

import inspect
import re
import shlex

import pytest
import typer
from commands import deadbeat as run_command
from typer.testing import CliRunner

import deadbeat
from deadbeat.agents.options import JoinOptions
from deadbeat.cli.main import COMMANDS, build_app
from deadbeat.engines.experiment import RunOptions

WAIT_FOR_OTHERS = "agent", "coordinator", "status"


def help_of(name):
    text = CliRunner().invoke(build_app(), [*name.split(), "--help"]).stdout
    return re.sub(r"\x1b\[[\d;]*m", "", text)  # Typer forces colour in some CI systems


def examples(name):
    """The arguments of each. Only examples and their comments may follow the heading."""
    _, heading, tail = help_of(name).rpartition("Examples:")
    lines = [words for line in tail.splitlines() if (words := shlex.split(line, comments=True))]
    assert heading and {program for program, *_ in lines} == {"deadbeat"}
    return [arguments for _, *arguments in lines]


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_ends_with_examples_that_parse(name):
    found = examples(name)
    assert not name or name in [command for command, *_ in found]
    commands = typer.main.get_command(build_app()).commands
    for command, *arguments in found:
        if arguments != ["--help"]:
            commands[command].make_context(command, arguments)


@pytest.mark.docs
@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in WAIT_FOR_OTHERS])
def test_the_examples_run(name):
    for arguments in examples(name):
        run_command(*arguments)


def test_the_common_options_of_run_come_first():
    flags = re.findall(r"^\W --([a-z-]+)", help_of("run"), re.M)
    first = flags[: flags.index("help")]
    assert {"agents", "degree", "strategy", "engine", "out"} <= set(first) and len(first) <= 12


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("simulate", RunOptions), ("join", JoinOptions), ("join_blocking", JoinOptions)],
)
def test_python_help_explains_every_keyword_and_no_other(name, keywords):
    function = getattr(deadbeat, name)
    text = inspect.getdoc(function)
    explained = re.findall(r"^    (\w+)\n        \S.{9}", text, re.M)
    named = set(inspect.signature(function).parameters) - {"options"}
    assert sorted(explained) == sorted({*named, *keywords.__annotations__})
    assert not re.search("--[a-z]", text)
