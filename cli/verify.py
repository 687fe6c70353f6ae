"""`deadbeat verify`."""

from typing import Annotated

import typer

from ..engines.simulate import load
from .options import Json, RecordFile, option
from .verdict_output import show_verdict

OwnRule = Annotated[
    str | None,
    option(
        "--strategy",
        "If the swarm ran your own class, name it here to have its steps checked. A name that "
        "comes from a record or the network is never imported.",
        metavar="module:Class",
    ),
]


def command(file: RecordFile, strategy: OwnRule = None, json: Json = False) -> None:
    """Check a record again, from its data alone."""
    run = load(file, strategy=strategy)
    show_verdict(run, json=json, thorough=True)
    raise typer.Exit(run.verdict.status)
