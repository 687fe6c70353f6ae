"""`deadbeat verify`."""

import typer

from ..engines.simulate import load
from .options import Json, OwnRule, RecordFile
from .verdict_output import show_verdict


def command(file: RecordFile, strategy: OwnRule = None, json: Json = False) -> None:
    """Check a record again, from its data alone."""
    run = load(file, strategy=strategy)
    show_verdict(run, json=json, thorough=True)
    raise typer.Exit(run.verdict.status)
