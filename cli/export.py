"""`deadbeat export`."""

from pathlib import Path
from typing import Annotated

from ..coordinator.view.export.files import FORMATS, export
from ..coordinator.view.export.tables import TABLES
from ..engines.simulate import load
from .options import Force, Json, RecordFile, option
from .output import say, show, show_json
from .record_output import check_format, note_gaps, target
from .signals import stop_on_sigterm

EXAMPLES = """
deadbeat run --agents 9 --out nine.db
# Every table, in the folder nine-csv
deadbeat export nine.db
# Who sent how much to whom
deadbeat export nine.db --table ledger --out ledger.csv
"""

Out = Annotated[
    Path | None,
    option(
        "--out",
        "A .csv or .json file for one table, a .npz file for all, or a folder for a file per "
        "table. Default: a folder named after the record, here.",
        metavar="PATH",
    ),
]
Format = Annotated[
    str | None, option("--format", "csv (the default), json or npz.", metavar="NAME")
]
Table = Annotated[
    str | None, option("--table", f"Only this table: {', '.join(TABLES)}.", metavar="NAME")
]
Call = Annotated[
    int | None, option("--call", "For a swarm that averaged many times: only this call.")
]


@stop_on_sigterm()
def command(
    file: RecordFile,
    out: Out = None,
    format: Format = None,
    table: Table = None,
    call: Call = None,
    force: Force = False,
    json: Json = False,
) -> None:
    format = check_format(format, FORMATS)
    if table in TABLES:
        ending = f"-{table}.{format or 'csv'}"
    else:
        ending = ".npz" if format == "npz" else f"-{format or 'csv'}"
    path = target(file, out, ending, force)
    run = load(file)
    files = export(run.verdict, path, table=table, format=format, call=call, force=force)
    note_gaps(run)
    written = [name for names in files.values() for name in names]
    if table is None and len(written) == 1:
        say(f"this file holds the positions; --table picks another: {', '.join(TABLES[1:])}")
    if "positions" in written and run.verdict.last and run.verdict.last.attempt.envelopes:
        say("this run kept a summary: it has positions for the first and last round only")
    if json:
        show_json({"files": list(map(str, files)), "tables": written})
    else:
        show("\n".join(map(str, files)))
