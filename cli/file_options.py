"""The options of every command that reads a user's file. Each is a field of `Hints`."""

from typing import Annotated

from ..inputs.hints import Hints
from .options import setting

_PANEL = "Reading files"

Encoding = Annotated[str | None, setting(Hints, "encoding", panel=_PANEL, metavar="NAME")]
Delimiter = Annotated[str | None, setting(Hints, "delimiter", panel=_PANEL, metavar="CHAR")]
Decimal = Annotated[str | None, setting(Hints, "decimal", panel=_PANEL, metavar="MARK")]
Header = Annotated[str | None, setting(Hints, "header", panel=_PANEL, metavar="yes|no|LINE")]
Sheet = Annotated[str | None, setting(Hints, "sheet", panel=_PANEL, metavar="NAME")]
Layout = Annotated[str | None, setting(Hints, "layout", panel=_PANEL, metavar="KIND")]
