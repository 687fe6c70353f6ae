"""The options of every command that reads a user's file. Each is a field of `Hints`."""

from typing import Annotated

from ..inputs.formats.hints import Hints
from .options import Group, setting

_PANEL = "Reading files"

READING: Group = {
    "columns": Annotated[str | None, setting(Hints, "columns", panel=_PANEL, metavar="LIST")],
    "encoding": Annotated[str | None, setting(Hints, "encoding", panel=_PANEL, metavar="NAME")],
    "delimiter": Annotated[str | None, setting(Hints, "delimiter", panel=_PANEL, metavar="CHAR")],
    "decimal": Annotated[str | None, setting(Hints, "decimal", panel=_PANEL, metavar="MARK")],
    "header": Annotated[str | None, setting(Hints, "header", panel=_PANEL, metavar="yes|no|LINE")],
    "sheet": Annotated[str | None, setting(Hints, "sheet", panel=_PANEL, metavar="NAME")],
    "variable": Annotated[str | None, setting(Hints, "variable", panel=_PANEL, metavar="NAME")],
    "orient": Annotated[str | None, setting(Hints, "orient", panel=_PANEL, metavar="KIND")],
    "layout": Annotated[str | None, setting(Hints, "layout", panel=_PANEL, metavar="KIND")],
}
