"""`deadbeat verify`."""

from typing import Annotated

import typer

from ..engines.simulate import load
from .budget_option import Budget
from .options import OWN_RULE, Json, RecordFile
from .verdict_output import show_verdict

EXAMPLES = """
deadbeat run --agents 9 --out nine.db
deadbeat verify nine.db
# Ask something new of the same run
deadbeat verify nine.db --budget messages=6
"""


def command(
    file: RecordFile,
    strategy: Annotated[str | None, OWN_RULE] = None,
    budget: Budget = None,
    json: Json = False,
) -> None:
    run = load(file, strategy=strategy).with_budget(budget)
    show_verdict(run, json=json, thorough=True)
    raise typer.Exit(run.verdict.status)
