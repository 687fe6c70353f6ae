"""Options that several commands share, and the rule that each can come from the environment."""

from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel


def option(flag: str, help: str, *, panel: str | None = None, **more: Any) -> Any:
    """An option that `--max-rounds 3` and `DEADBEAT_MAX_ROUNDS=3` both set."""
    variable = "DEADBEAT_" + flag.removeprefix("--").upper().replace("-", "_")
    return typer.Option(
        flag, help=help, envvar=variable, show_envvar=False, rich_help_panel=panel, **more
    )


def setting(model: type[BaseModel], field: str, *, panel: str | None = None, **more: Any) -> Any:
    """The option for a field of a settings model, whose description is its help."""
    described = model.model_fields[field].description or ""
    return option("--" + field.replace("_", "-"), described, panel=panel, **more)


Json = Annotated[bool, option("--json", "Print the result as JSON, and nothing else.")]
Force = Annotated[bool, option("--force", "Replace the output file if it exists.")]
Out = Annotated[
    Path | None,
    option("--out", "Where to write the record. Default: a new name here.", metavar="FILE"),
]
RecordFile = Annotated[Path, typer.Argument(metavar="FILE", help="A record.", show_default=False)]
