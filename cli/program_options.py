"""What `run` and `agent` share for a user's program."""

import contextlib
import sys
from typing import Annotated

from ..engines.settings import EngineSettings
from .options import option, setting

PROGRAM = option(
    "--program",
    "Run your own `async def main(agent, position)` on each agent, in place of one average.",
    metavar="file.py:main",
)
Vectorized = Annotated[bool, setting(EngineSettings, "vectorized")]


def results_alone(json: bool) -> contextlib.AbstractContextManager[object]:
    """With --json, whatever the user's code prints goes to standard error."""
    return contextlib.redirect_stdout(sys.stderr) if json else contextlib.nullcontext()
