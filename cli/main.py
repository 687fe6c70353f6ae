"""The `deadbeat` command: finds the subcommand, runs it, and turns errors into exit statuses."""

import gc
import os
import sys
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..errors import DeadbeatError
from ..network.children import ONE_THREAD
from ..wording import speak_in_flags

COMMANDS = (
    "run",
    "agent",
    "coordinator",
    "verify",
    "report",
    "export",
    "analyze",
    "compare",
    "optimize",
    "plan",
    "sweep",
    "stress",
    "keygen",
)
_INTERRUPTED = 130
_CLOSED_PIPE = 141


class _BareHelp:
    """Typer would show --help as taking a <bool>."""

    def get_help_option(self, ctx: Any) -> Any:
        command: Any = super()
        if option := command.get_help_option(ctx):
            option.metavar = ""
        return option


class _Command(_BareHelp, TyperCommand): ...


class _Group(_BareHelp, TyperGroup): ...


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
        metavar="",
    ),
) -> None:
    """Agents that find each other and hold their exact average in the fewest rounds.

    Every option can also come from the environment: --max-rounds as DEADBEAT_MAX_ROUNDS.
    """


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """Each name is a module of this package with a function called `command`."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        app.command(name, cls=_Command)(import_module(f".{name}", __package__).command)
    return app


def _run() -> None:
    # Loading only the command asked for keeps SciPy and the rest out of an agent's memory.
    chosen = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    if chosen in {("agent",), ("coordinator",), ("run",)}:
        for variable, threads in ONE_THREAD.items():
            os.environ.setdefault(variable, threads)
    try:
        # Imports make no garbage worth finding, and collecting them slows both start and exit.
        gc.disable()
        app = build_app(chosen or COMMANDS)
        gc.freeze()
        gc.enable()
        app(prog_name="deadbeat")
    except DeadbeatError as error:
        from .output import say

        say(f"error: {error}")
        sys.exit(error.status)


def main() -> None:
    speak_in_flags()
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (BrokenPipeError, SystemExit) as end:
        # Typer and Rich answer a closed pipe with status 1, which here means no consensus.
        if not any(isinstance(cause, BrokenPipeError) for cause in (end, end.__context__)):
            raise
        for stream in 1, 2:  # or Python would flush them again as it exits, and complain
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sys.exit(_CLOSED_PIPE)
