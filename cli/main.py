"""The `deadbeat` command: finds the subcommand, runs it, and turns errors into exit statuses."""

import contextlib
import errno
import gc
import logging
import os
import re
import sys
from collections.abc import Container
from importlib import import_module
from textwrap import indent
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..errors import DeadbeatError, InputError
from ..streams import prepare_streams
from ..wording import speak_in_flags
from .output import say, show

COMMANDS = {
    "run": "Start a swarm of agents here, record it, and check that it reached consensus.\n\n"
    "No option is required. The first group is all that most runs need.",
    "agent": "Start one agent, which finds the others and prints their mean, or runs a program.",
    "coordinator": "Record a swarm that was started elsewhere, and check that it reached "
    "consensus.",
    "status": "List the swarms within reach, who is in them, and whom they wait for. It joins "
    "none.",
    "verify": "Check a record again, and print its verdict.",
    "report": "Show a record as one HTML page, a figure or an animation.",
    "export": "Write a record's positions and message counts as CSV, JSON or NPZ tables.",
    "analyze": "Work out whether a strategy reaches the mean, how fast, and at what LQR cost.",
    "compare": "Compare strategies or programs in a table and a figure: by default, de Bruijn and "
    "a ring.",
    "optimize": "Search for the weights on a strategy's links that lower its LQR cost, or its ρ.",
    "plan": "Find the strategies and degrees that fit a budget, or a limit on one average.",
    "sweep": "Run every combination of some settings, and plot rounds and messages against the "
    "bounds.",
    "stress": "Test the protocol under random crashes, pauses, partitions and bad links.",
    "keygen": "Print a new swarm key. Give the same one to every agent and coordinator.",
}
"""The help of each command. It stands here so that they can be listed without being imported."""
EXAMPLES = """
# 81 agent processes reach their mean in 4 rounds
deadbeat run
# Each command has its own help, with examples
deadbeat run --help
"""
_INTERRUPTED = 130
_CLOSED_PIPE = 141


class _BareFlags:
    """A mixin that keeps Typer from showing `<bool>` in --help beside options with no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        command: Any = super()
        params: list[Any] = command.get_params(ctx)
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Examples:
    """A mixin that ends --help with the epilog as it is written. Typer would rewrap its lines."""

    epilog: str | None

    def format_help(self, ctx: Any, formatter: Any) -> None:
        command: Any = super()
        examples, self.epilog = self.epilog, None
        try:
            command.format_help(ctx, formatter)
        finally:
            self.epilog = examples
        show("\n Examples:" + indent(examples or "", "   ").rstrip())


class _Environment:
    """A mixin that blames a bad value from the environment on its variable, not on the flag."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        command: Any = super()
        try:
            return command.parse_args(ctx, args)
        except typer.BadParameter as error:
            if error.param and (variable := _variables_used(ctx).get(error.param.opts[0])):
                error.param_hint = variable
            raise

    def invoke(self, ctx: Any) -> Any:
        command: Any = super()
        variables = _variables_used(ctx)
        speak_in_flags(variables.values())
        try:
            return command.invoke(ctx)
        except InputError as error:
            # Some messages quote only a value, such as a file's name, or spell out a flag.
            message = str(error)
            for flag, variable in variables.items():
                words = (flag, os.environ[variable])
                if variable not in message and any(_mentions(message, word) for word in words):
                    error.args = (f"{error} ({variable} sets {flag})",)
            raise


def _variables_used(ctx: Any) -> dict[str, str]:
    """For each flag whose value came from the environment, the variable that held it."""
    return {
        param.opts[0]: param.envvar
        for param in ctx.command.params
        if (source := ctx.get_parameter_source(param.name)) and source.name == "ENVIRONMENT"
    }


def _mentions(message: str, word: str) -> bool:
    return re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", message) is not None


class _Command(_BareFlags, _Examples, _Environment, TyperCommand):
    """A subcommand, such as `deadbeat run`."""


class _Group(_BareFlags, _Examples, TyperGroup):
    """The `deadbeat` command itself."""


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"deadbeat {version('deadbeat')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False,
        "--version",
        callback=_show_version,
        is_eager=True,
        help="Print the version.",
    ),
) -> None:
    """Simulate agents that find each other and reach their exact mean in the fewest rounds.

    Every option can also come from the environment: --max-rounds as DEADBEAT_MAX_ROUNDS.
    """


def build_app(names: Container[str] = COMMANDS) -> typer.Typer:
    """An app that lists every command, and can run those named.

    Each is a module of this package with a function `command`, and its `EXAMPLES`.
    """
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        no_args_is_help=True,
        epilog=EXAMPLES,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name, help in COMMANDS.items():
        if name in names:
            module = import_module(f".{name}", __package__)
            app.command(name, cls=_Command, help=help, epilog=module.EXAMPLES)(module.command)
        else:
            app.command(name, help=help)(lambda: None)
    return app


class _ReadingHandler(logging.Handler):
    """Prints the line in which a reader says what a file held."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _run() -> None:
    readings = logging.getLogger("deadbeat.inputs")
    readings.setLevel(logging.INFO)
    readings.handlers, readings.propagate = [_ReadingHandler()], False
    # Loading only the command asked for keeps SciPy and the rest out of an agent's memory.
    chosen = [word for word in sys.argv[1:] if word in COMMANDS][:1]
    if chosen in (["agent"], ["coordinator"], ["run"]):
        from ..subprocesses import ONE_THREAD

        for variable, threads in ONE_THREAD.items():
            os.environ.setdefault(variable, threads)
    try:
        # Imported objects are never garbage, and scanning them slows both start and exit.
        gc.disable()
        app = build_app(chosen)
        if not chosen:  # all that is left is to show the help, or an error
            import_module("typer.rich_utils")
        gc.freeze()
        gc.enable()
        app(prog_name="deadbeat")
    except DeadbeatError as error:
        say(f"error: {error}")
        sys.exit(error.status)
    except MemoryError:
        say("error: out of memory; use fewer agents or coordinates, or allow the process more")
        sys.exit(InputError.status)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        with contextlib.suppress(OSError):
            say("error: the disk is full")
        _exit_unflushed(InputError.status)


def _exit_unflushed(status: int) -> None:
    """After a write has failed. Python would try it again as it exits, and complain."""
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    sys.exit(status)


def _is_closed_pipe(error: BaseException | None) -> bool:
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        # That is how a write to one fails there. A bad path or socket call would say more.
        return error.filename is None and not error.winerror
    return isinstance(error, BrokenPipeError)


def main() -> None:
    prepare_streams()
    speak_in_flags()
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (OSError, SystemExit) as end:
        # Typer and Rich answer a closed pipe with status 1, which here means no consensus.
        if not (_is_closed_pipe(end) or _is_closed_pipe(end.__context__)):
            raise
        _exit_unflushed(_CLOSED_PIPE)
