"""The options that settle what a file alone leaves open."""

import re
from collections.abc import Collection
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from ...errors import InputError
from ...wording import option_name

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Hints(BaseModel):
    """How to read a file. A field left at None is worked out from the file itself."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    columns: str | None = Field(
        default=None,
        description="The columns to read, by name or by number from 1: the coordinates (x,y), or "
        "an edge's two ends and any weight. If two files are read, a colon parts the values of "
        "any of these options, the positions first: x,y:from,to.",
    )
    encoding: str | None = Field(
        default=None, description="The text encoding of the file, such as cp1252 or shift_jis."
    )
    delimiter: str | None = Field(
        default=None, description="What separates the cells: one character, or tab or space."
    )
    decimal: str | None = Field(
        default=None, description="The decimal mark: point (1,234.5) or comma (1.234,5)."
    )
    header: str | None = Field(
        default=None,
        description="Whether the first row names the columns: yes, no, or the line that does.",
    )
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, by name or by number from 1."
    )
    variable: str | None = Field(
        default=None,
        description="The part of the file to read: a variable, a key of JSON or YAML, or a sheet. "
        "Several variables or keys, as in x,y, become the columns of one table.",
    )
    orient: str | None = Field(
        default=None,
        description="What the outer keys of a JSON or YAML table name, in pandas' words: columns "
        "or index (the rows).",
    )
    layout: str | None = Field(
        default=None,
        description="What a table holds. Positions: rows or columns (an agent in each). "
        "A matrix or graph: matrix, edges (undirected), arcs (directed), neighbours, or columns "
        "(an edge in each).",
    )

    @field_validator("columns", "variable", mode="before")
    @classmethod
    def _join(cls, value: Any) -> Any:
        """Python may give the names as a list."""
        names: Any = value
        return ",".join(map(str, names)) if isinstance(value, list | tuple) else value

    def but(self, **changes: str | None) -> Self:
        return self.model_copy(update=changes)

    def is_directed(self, declared: bool | None) -> bool | None:
        """Whether listed edges have a direction. `layout` overrules what the file declares."""
        layout = self.choice("layout", ("edges", "arcs"))
        return declared if layout is None else layout == "arcs"

    def choice(self, field: str, allowed: Collection[str]) -> str | None:
        """A field that takes one of a few words, in any letter case."""
        value: str | None = getattr(self, field)
        if value is None:
            return None
        if value.strip().lower() not in allowed:
            raise InputError(
                f"{option_name(field)} must be {' or '.join(allowed)} here, not {value!r}"
            )
        return value.strip().lower()

    def decimal_mark(self) -> str | None:
        if self.decimal in (".", ","):
            return self.decimal
        word = self.choice("decimal", ("point", "comma"))
        return word and {"point": ".", "comma": ","}[word]

    def separator(self) -> str | None:
        """The delimiter as one character. A space stands for any run of blanks."""
        if self.delimiter is None:
            return None
        mark = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
        if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
            raise InputError(
                f"{option_name('delimiter')} must be one punctuation mark, tab or space, "
                f"not {self.delimiter!r}"
            )
        return mark

    def header_line(self) -> bool | int | None:
        """True or False for yes or no, or the number of the line."""
        if self.header is not None and re.fullmatch(r"[1-9][0-9]{0,8}", self.header):
            return int(self.header)
        if self.header is None:
            return None
        if self.header.lower() not in ("yes", "no"):
            raise InputError(
                f"{option_name('header')} must be yes, no or a line from 1, not {self.header!r}"
            )
        return self.header.lower() == "yes"
