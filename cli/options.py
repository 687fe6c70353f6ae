"""Options that several commands share, and the rule that each can come from the environment."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..settings import Option, Settings
from ..wording import flag_of, variable_of

Group = Mapping[str, Any]
"""Options that go together: the annotation of each, by the name of its parameter."""
Command = Callable[..., None]
_PLACE_IN_HELP = {
    "agents": -3,
    "degree": -2,
    "strategy": -1,
    "out": 1,
    "no_figure": 1,
    "force": 1,
    "json": 1,
}


def option(flag: str, help: str, *, panel: str | None = None, **more: Any) -> Any:
    """An option that `--max-rounds 3` and `DEADBEAT_MAX_ROUNDS=3` both set."""
    variable = variable_of(flag.partition("/")[0])
    return typer.Option(
        flag, help=help, envvar=variable, show_envvar=False, rich_help_panel=panel, **more
    )


def setting(model: type[BaseModel], field: str, *, panel: str | None = None, **more: Any) -> Any:
    """The option for a field of any pydantic model, whose description is its help."""
    return option(flag_of(field), model.model_fields[field].description or "", panel=panel, **more)


def options_of(model: type[Settings], panel: str | None = None) -> Group:
    """The options that a settings model declares. `panel` replaces their own."""
    return {
        name: _annotation(name, model.model_fields[name], mark, panel or mark.panel)
        for name, mark in model.options().items()
        if not mark.python_only
    }


def _annotation(name: str, field: FieldInfo, mark: Option, panel: str | None) -> Any:
    flag = flag_of(name)
    kind: Any = field.annotation
    if get_origin(kind) is tuple:  # a repeated option, whose values the model parses
        kind = list[str] | None
    elif kind is Any:  # an object in Python, and its name here
        kind = str | None
    elif kind is not bool or field.default is not False:
        kind = kind | None
    if kind == bool | None:  # not off by default, so there must be a way to turn it off
        flag += f"/{flag_of(f'no_{name}')}"
    help = field.description or ""
    return Annotated[kind, option(flag, help, panel=panel, metavar=mark.metavar)]


def values_of(group: Group, given: Mapping[str, Any]) -> dict[str, Any]:
    """What the user gave for the options of one group."""
    return {name: given[name] for name in group}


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
        listed = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*own, *shared)]
        listed.sort(key=lambda each: _PLACE_IN_HELP.get(each.name, 0))
        command.__dict__["__signature__"] = inspect.Signature(listed)
        command.__annotations__ = {each.name: each.annotation for each in listed}
        return command

    return extend


Linear = Annotated[
    bool, option("--linear", "Draw rounds on a linear axis. A long run otherwise gets a log scale.")
]
Json = Annotated[bool, option("--json", "Print the result as JSON, and nothing else.")]
Force = Annotated[bool, option("--force", "Replace the output file if it exists.")]
RECORD_OUT = option("--out", "Where to write the record. Default: a new name here.", metavar="FILE")
OWN_RULE = option(
    "--strategy",
    "If the swarm ran your own class, name it here to have its steps checked. A name that "
    "comes from a record or the network is never imported.",
    metavar="module:Class",
)
RecordFile = Annotated[Path, typer.Argument(metavar="FILE", help="A record.", show_default=False)]
