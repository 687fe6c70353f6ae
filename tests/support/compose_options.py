"""Rewrites the lists of options in docker-compose.yml, when run as a script.

Compose passes on only the variables that its file names, so the lists come from the commands.
"""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import typer

from deadbeat.cli.dashboard_options import DASHBOARD
from deadbeat.cli.file_options import READING
from deadbeat.cli.main import build_app
from deadbeat.cli.network_options import NETWORK
from deadbeat.inputs.strategy.choice import FILE_ARGUMENTS
from deadbeat.wording import variable_of

COMPOSE_FILE = Path(__file__).parents[2] / "docker-compose.yml"
FILES = ("positions", *FILE_ARGUMENTS)
_SET_BY_COMPOSE = {*NETWORK, *DASHBOARD, "name", "count", "expect", "create"} - {"swarm"}
_FOR_COUNTER = {"agents", *FILES, *READING}
_GENERATED = re.compile(r"(?<=# Begin generated\n).*(?=# End generated\n)", re.DOTALL)


def _variables(command: str, left_out: set[str]) -> list[str]:
    group: Any = typer.main.get_command(build_app((command,)))
    options = group.commands[command].params
    return [option.envvar for option in options if option.name not in left_out]


def _passed_on(anchor: str, variables: Iterable[str]) -> str:
    """A mapping with no values, which Compose takes from its own environment."""
    names = textwrap.indent(textwrap.fill(", ".join(sorted(variables)), 96), "  ")
    return f"x-{anchor}: &{anchor} {{\n{names} }}\n"


def _lists() -> str:
    # A coordinator's --strategy imports the user's class, which only the agents have.
    coordinator = _variables("coordinator", _SET_BY_COMPOSE | {"strategy"})
    return "".join(
        [
            _passed_on("agent-options", _variables("agent", _SET_BY_COMPOSE | _FOR_COUNTER)),
            _passed_on("coordinator-options", coordinator),
            _passed_on("counter-options", map(variable_of, _FOR_COUNTER)),
            "x-files: &files\n",
            *(
                f'  {name}: {{ file: "${{{variable_of(name)}:-./docker-compose.yml}}" }}\n'
                for name in FILES
            ),
            f"x-file-names: &file-names [{', '.join(FILES)}]\n",
        ]
    )


def up_to_date(text: str) -> str:
    """The text of a Compose file, with today's lists."""
    text, found = _GENERATED.subn(_lists(), text)
    if not found:
        raise SystemExit("docker-compose.yml lacks the lines that mark its generated part")
    return text


if __name__ == "__main__":
    COMPOSE_FILE.write_text(up_to_date(COMPOSE_FILE.read_text("utf-8")), "utf-8", newline="\n")
