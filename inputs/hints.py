"""The options that settle what a file alone leaves open."""

from pydantic import BaseModel, ConfigDict, Field


class Hints(BaseModel):
    """How to read a file. A field left at None is worked out from the file itself."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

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
    layout: str | None = Field(
        default=None,
        description="What a table holds. Positions: rows or columns (an agent in each). "
        "A matrix or graph: matrix, edges (undirected) or arcs (directed).",
    )
