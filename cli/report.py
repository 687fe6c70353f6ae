"""`deadbeat report`."""

from pathlib import Path
from typing import Annotated

from ..coordinator.view.report import FORMATS
from ..engines.simulate import load
from ..outputs import format_of
from .options import OWN_RULE, Force, Json, Linear, RecordFile, option
from .output import show, show_json
from .record_output import check_format, note_gaps, target
from .signals import stop_on_sigterm

EXAMPLES = """
deadbeat run --agents 9 --out nine.db
# A page, nine.html
deadbeat report nine.db
# A figure
deadbeat report nine.db --out nine.pdf
"""

Out = Annotated[
    Path | None,
    option(
        "--out",
        "The file to write; its ending sets the format. Default: named after the record, here.",
        metavar="FILE",
    ),
]
Format = Annotated[
    str | None,
    option(
        "--format",
        "html (the default): the dashboard's page, in one file that works offline. png, svg or "
        "pdf: a figure. gif: the figure, animated.",
        metavar="NAME",
    ),
]
Call = Annotated[
    int | None, option("--call", "For a swarm that made many calls: which one to show.")
]


@stop_on_sigterm()
def command(
    file: RecordFile,
    out: Out = None,
    format: Format = None,
    call: Call = None,
    strategy: Annotated[str | None, OWN_RULE] = None,
    linear: Linear = False,
    force: Force = False,
    json: Json = False,
) -> None:
    format = check_format(format, FORMATS)
    path = target(file, out, f".{format or 'html'}", force)
    format_of(path, FORMATS, format)
    run = load(file, strategy=strategy)
    run.report(path, call=call, force=force, linear=linear)
    note_gaps(run)
    if json:
        show_json({"files": [str(path)]})
    else:
        show(str(path))
