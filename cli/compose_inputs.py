"""For Compose's counter (docker/start.py): checks the agents' options, and reads their files.

Only the counter has the user's files. It reads them as `deadbeat run` would, and hands on a row of
the positions for each agent, and any matrix or graph as an array in the order of those rows.
"""

import os
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import typer

from ..agents.options import agent_settings, take_strategy
from ..errors import InputError
from ..inputs.formats.hints import Hints
from ..inputs.formats.two_files import share_hints
from ..inputs.graphs.pairing import PairedPath
from ..inputs.positions.file import read_positions
from ..inputs.strategy.choice import FILE_ARGUMENTS, is_rule
from ..strategies.base import Floats
from ..strategies.coo import CooMatrix
from ..wording import counted, speak_in_flags, variable_of
from .agent_options import AGENT, LIMITS
from .main import build_app
from .options import values_of
from .strategy_options import strategy_arguments


def arguments_for(agents: int, mounts: Path, shared: Path) -> list[list[str]]:
    """The arguments of each agent, in the order of the rows. Raises InputError."""
    given = _agent_options()
    _check_count("DEADBEAT_AGENTS asks for", given["agents"], agents)
    positions = _mounted("positions", mounts)
    files = {name: path for name in FILE_ARGUMENTS if (path := _mounted(name, mounts))}
    choice: dict[str, Any] = {**strategy_arguments(given), **files}
    arguments = [[f"--name={row}"] for row in range(agents)]

    if positions:
        hints = Hints.model_validate(choice.pop("hints") or {})
        for links in files.values():
            hints, choice["hints"] = share_hints(hints, positions, links)
        table = read_positions(positions, hints=hints)
        _check_count("DEADBEAT_POSITIONS has rows for", len(table.values), agents)
        if given["position"] is not None:
            raise InputError("DEADBEAT_POSITION and DEADBEAT_POSITIONS are both set: unset one")
        if given["dim"] not in (None, dim := table.values.shape[1]):
            raise InputError(f"{positions} has {counted(dim, 'coordinate')}: unset DEADBEAT_DIM")
        for own, row in zip(arguments, table.values.tolist(), strict=True):
            own.append("--position=" + ",".join(map(repr, row)))
        for name in files.keys() - {"base"}:
            choice[name] = PairedPath(files[name], table.identifiers)

    # Only the agents have the folder with the user's class, so they check its options themselves.
    if is_rule(given["strategy"]) and not files:
        return arguments
    has_program = given["program"] is not None
    strategy = take_strategy({**choice, "strategy": given["strategy"]}, has_program=has_program)
    _check_count("the strategy is for", strategy.agents, agents)
    checked = values_of({**AGENT, **LIMITS}, given)
    agent_settings(checked | {"agents": agents, "strategy": strategy, "timeout": given["timeout"]})

    for name in files:
        array = shared / f"{name}.npy"
        np.save(array, _as_array(strategy.matrices(), links_only=name == "graph"))
        for own in arguments:
            own += [f"--{name}={array}", "--layout=matrix"]
    return arguments


def _agent_options() -> dict[str, Any]:
    """The options of `deadbeat agent`, as the environment sets them."""
    speak_in_flags(variable for variable in os.environ if variable.startswith("DEADBEAT_"))
    group: Any = typer.main.get_command(build_app(("agent",)))
    try:
        return group.commands["agent"].make_context("agent", []).params
    except typer.BadParameter as error:
        raise InputError(error.format_message()) from None


def _mounted(option: str, mounts: Path) -> Path | None:
    """A link to an option's file. It ends in the file's own name, which the readers go by."""
    variable = variable_of(option)
    if not (on_host := os.environ.get(variable)):
        return None
    link = Path(f"{variable}={PureWindowsPath(on_host).name}")  # either kind of slash
    link.symlink_to(mounts / option)
    return link


def _check_count(claim: str, wanted: int | None, running: int) -> None:
    if wanted not in (None, running):
        raise InputError(
            f"{claim} {counted(wanted or 0, 'agent')}, but Compose started {running}: "
            f"set AGENTS={wanted}"
        )


def _as_array(matrices: Sequence[CooMatrix], *, links_only: bool) -> Floats:
    """A T×N×N array. An agent puts the same weights on the links again."""
    size = matrices[0].size
    array = np.zeros((len(matrices), size, size))
    for dense, matrix in zip(array, matrices, strict=True):
        dense[matrix.rows, matrix.columns] = 1 if links_only else matrix.values
        if links_only:
            np.fill_diagonal(dense, 1)  # or a triangle would stand for links both ways
    return array
