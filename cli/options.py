"""Options that several commands share, and the rule that each can come from the environment."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from pydantic import BaseModel

from ..wording import flag_of

Group = Mapping[str, Any]
"""Options that go together: the annotation of each, by the name of its parameter."""
Command = Callable[..., None]


def option(flag: str, help: str, *, panel: str | None = None, also: str = "", **more: Any) -> Any:
    """An option that `--max-rounds 3` and `DEADBEAT_MAX_ROUNDS=3` both set."""
    flags = [flag, also] if also else [flag]
    variables = ["DEADBEAT_" + f.removeprefix("--").upper().replace("-", "_") for f in flags]
    return typer.Option(
        *flags, help=help, envvar=variables, show_envvar=False, rich_help_panel=panel, **more
    )


def switch(flag: str, help: str, *, panel: str | None = None) -> Any:
    """An option with no value. Typer would show it as taking a <bool>."""
    return option(flag, help, panel=panel, metavar="")


def setting(model: type[BaseModel], field: str, *, panel: str | None = None, **more: Any) -> Any:
    """The option for a field of a settings model, whose description is its help."""
    return option(flag_of(field), model.model_fields[field].description or "", panel=panel, **more)


def takes(*groups: Group) -> Callable[[Command], Command]:
    """Give a command these options too. They arrive in its `**given`, as None or False if unset."""

    def extend(command: Command) -> Command:
        *own, _given = inspect.signature(command).parameters.values()
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if get_args(kind)[0] is bool else None,
                annotation=kind,
            )
            for group in groups
            for name, kind in group.items()
        ]
        command.__dict__["__signature__"] = inspect.Signature([*own, *shared])
        command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
        return command

    return extend


Json = Annotated[bool, switch("--json", "Print the result as JSON, and nothing else.")]
Force = Annotated[bool, switch("--force", "Replace the output file if it exists.")]
Out = Annotated[
    Path | None,
    option("--out", "Where to write the record. Default: a new name here.", metavar="FILE"),
]
OwnRule = Annotated[
    str | None,
    option(
        "--strategy",
        "If the swarm ran your own class, name it here to have its steps checked. A name that "
        "comes from a record or the network is never imported.",
        metavar="module:Class",
    ),
]
RecordFile = Annotated[Path, typer.Argument(metavar="FILE", help="A record.", show_default=False)]
