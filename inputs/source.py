"""Opening a user's file: its format, its size, and which hints apply to it."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Generator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from numpy.typing import NDArray

from ..errors import InputError
from ..wording import named
from . import limits
from .delimited import split_table
from .documents import Node, parse_json, parse_yaml
from .grid import Grid
from .hints import Hints
from .npy import read_array
from .records import document_table
from .text import decode

_APPLIES = {
    "a text table": {"encoding", "delimiter", "decimal", "header", "layout"},
    "xlsx": {"decimal", "header", "sheet", "layout"},
    "JSON": {"encoding", "decimal", "header", "layout"},
    "YAML": {"encoding", "decimal", "header", "layout"},
    "NPY": {"layout"},
    "Matrix Market": {"encoding", "decimal"},
    "GraphML": {"encoding", "decimal"},
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x80\x02": "a pickle, which is never loaded",
    b"\x80\x03": "a pickle, which is never loaded",
    b"\x80\x04": "a pickle, which is never loaded",
    b"\x80\x05": "a pickle, which is never loaded",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format": "a database",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}


@dataclass(frozen=True)
class Source:
    """A file's content: `array` for NPY, `data` for xlsx, and `text` for the rest."""

    format: str
    suffix: str
    text: str = ""
    data: bytes = b""
    array: NDArray[Any] | None = None
    guessed_encoding: str | None = None

    @property
    def notes(self) -> list[str]:
        if not (guess := self.guessed_encoding):
            return []
        return [f"Assumed the encoding {guess}; if it is another, give {named('encoding')}."]

    def document(self) -> Node:
        return parse_json(self.text) if self.format == "JSON" else parse_yaml(self.text)

    def grid(self, hints: Hints) -> Grid:
        if self.format == "xlsx":
            from .workbook import read_sheet

            return read_sheet(self.data, hints)
        if self.format in ("JSON", "YAML"):
            return document_table(self.document(), hints.decimal_mark())
        return split_table(self.text, hints)


@contextmanager
def opened(path: str | os.PathLike[str], hints: Hints) -> Generator[Source]:
    """The file's content. An InputError inside the block gains the name of the file."""
    source = None
    try:
        source = _load(Path(path), hints.encoding)
        for name, value in hints:
            if value is not None and name not in _APPLIES[source.format]:
                raise InputError(f"{named(name)} does not apply to {source.format}; leave it out")
        yield source
    except InputError as error:
        guess = f". {source.notes[0]}" if source and source.notes else ""
        raise InputError(f"{os.fspath(path)}: {error}{guess}") from None


def share_hints(
    hints: Hints, positions: str | os.PathLike[str], links: str | os.PathLike[str]
) -> tuple[Hints, Hints]:
    """One command's hints, dealt to its file of positions and its matrix or graph.

    Each file gets those that apply to it. One that applies to neither stays, to be refused.
    """
    given: dict[str, str] = hints.model_dump(exclude_none=True)
    if not given:
        return hints, hints
    fits: list[set[str]] = []
    for path in (positions, links):
        kind = "a text table"
        if os.path.isfile(path):  # A pipe can be read only once.
            with suppress(InputError):
                kind = _load(Path(path), hints.encoding).format
        fits.append(set(_APPLIES[kind]))
    for_positions = given.get("layout", "").strip().lower() in ("rows", "columns")
    fits[for_positions].discard("layout")
    first = {name: value for name, value in given.items() if name in fits[0] or name not in fits[1]}
    second = {name: value for name, value in given.items() if name in fits[1]}
    return Hints(**first), Hints(**second)


def _load(path: Path, encoding: str | None) -> Source:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        with path.expanduser().open("rb") as raw:
            file: IO[bytes] = raw
            if raw.peek(2).startswith(b"\x1f\x8b"):
                file = cast(IO[bytes], gzip.GzipFile(fileobj=raw))
            if cast(io.BufferedReader, file).peek(6).startswith(b"\x93NUMPY"):
                return Source("NPY", suffix, array=read_array(file))
            limits.check_bytes(os.fstat(raw.fileno()).st_size, limits.TEXT_BYTES, "a file")
            data = file.read(limits.TEXT_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file; check the name and the folder") from None
    except IsADirectoryError:
        raise InputError("it is a folder; name a file") from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        raise InputError(f"it cannot be read ({getattr(error, 'strerror', 0) or error})") from None
    limits.check_bytes(len(data), limits.TEXT_BYTES, "a file")
    if data.startswith(b"PK\x03\x04"):
        return Source("xlsx", suffix, data=data)
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(f"it is {what}; save the data as CSV, xlsx or NPY")
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", data[:200])
    if declared and not re.match(rb"(?i)utf", declared[1]):
        encoding = encoding or declared[1].decode()
    text, guess = decode(data, encoding)
    return Source(_text_format(text, suffix), suffix, text, guessed_encoding=guess)


def _text_format(text: str, suffix: str) -> str:
    """The content decides where it can, since files are often named for something else."""
    start = text[:4096].lstrip()
    if start.lower().startswith(("%%matrixmarket", "%matrixmarket")):
        return "Matrix Market"
    if re.match(r"<[?!a-zA-Z]", start) and not start.startswith("<NA>"):
        if "graphml" not in text[:65536]:
            raise InputError("it is a web page or XML, but not GraphML; save the data as CSV")
        return "GraphML"
    if suffix == ".mtx":
        raise InputError(
            "its first line must be like '%%MatrixMarket matrix coordinate real general'; "
            "add that, or rename the file if it is a plain table"
        )
    if suffix in (".yaml", ".yml"):
        return "YAML"
    if suffix in (".json", ".jsonl", ".ndjson") or re.match(r'\{\s*"|\[\s*[-\d\[{"]', start):
        return "JSON"
    return "YAML" if re.match(r"(---\n)?[\w-]+:\s*\n\s*(- |\w+:)", start) else "a text table"
