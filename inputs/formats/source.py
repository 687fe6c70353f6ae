"""Opening a user's file: its format, its size, and which hints apply to it."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, cast

from ...errors import InputError
from ...wording import option_name
from ..tables.grid import Grid, listed
from . import size_limits as limits
from .delimited import split_table
from .hints import Hints
from .identify import ADJLIST, TABLE, binary_format, text_format
from .json_yaml import JsonValue, parse_json, parse_yaml
from .npy import read_array, read_npz
from .octave import read_octave
from .text import clean, decode
from .tsplib import read_tsplib
from .variables import Variables, as_array, document_parts, only_array, side_by_side, wanted_names

_TABLE = {"columns", "layout"}
_CELLS = _TABLE | {"decimal", "header"}
HINTS_BY_FORMAT = {
    TABLE: _CELLS | {"encoding", "delimiter"},
    "xlsx": _CELLS | {"variable", "sheet"},
    "JSON": _CELLS | {"encoding", "variable", "orient"},
    "YAML": _CELLS | {"encoding", "variable", "orient"},
    "NPY": _TABLE,
    "NPZ": _TABLE | {"variable"},
    "MAT": _TABLE | {"variable"},
    "Octave text": _TABLE | {"encoding", "variable"},
    "TSPLIB": {"encoding", "columns"},
    "Matrix Market": {"encoding", "decimal", "layout"},
    "GraphML": _TABLE | {"encoding", "decimal"},
    "GML": _TABLE | {"encoding"},
    "Pajek": {"encoding", "decimal", "layout"},
    ADJLIST: _TABLE | {"encoding", "delimiter", "header"},
}
DOCUMENTS = ("JSON", "YAML")
_ARRAYS = ("NPZ", "MAT", "Octave text")


@dataclass(frozen=True)
class InputFile:
    """A file's content: `data` for a binary format and `text` for the rest.

    `array` is that of an NPY file or of the chosen variable, and is dense or sparse. `part` is the
    chosen part of a document. `hints` are the user's, and say how to read what was chosen.
    """

    format: str
    suffix: str
    text: str = ""
    data: bytes = b""
    array: Any = None
    part: "JsonValue | None" = None
    hints: Hints = field(default_factory=Hints)
    guessed_encoding: str | None = None
    variable_note: str | None = None

    @property
    def encoding_note(self) -> str | None:
        if not (guess := self.guessed_encoding):
            return None
        return f"Assumed the encoding {guess}; if it is another, give {option_name('encoding')}."

    @property
    def notes(self) -> list[str]:
        return [note for note in (self.variable_note, self.encoding_note) if note]

    def document(self) -> JsonValue:
        if self.part is not None:
            return self.part
        return parse_json(self.text) if self.format == "JSON" else parse_yaml(self.text)

    def grid(self) -> Grid:
        """The cells of a workbook, a TSPLIB file or a text table."""
        if self.format == "xlsx":
            from .xlsx import read_sheet

            return read_sheet(self.data, self.hints)
        return (
            read_tsplib(self.text)
            if self.format == "TSPLIB"
            else split_table(self.text, self.hints)
        )

    def variables(self) -> Variables:
        """What the option `variable` chooses from. A workbook's reader chooses its own sheet."""
        if self.format in DOCUMENTS:
            return document_parts(self.document())
        if self.format not in _ARRAYS:
            return {}
        if self.format == "MAT":
            from .mat import read_mat

            return read_mat(self.data)
        return read_npz(self.data) if self.format == "NPZ" else read_octave(self.text)


@contextmanager
def opened(path: str | os.PathLike[str], hints: Hints) -> Generator[InputFile]:
    """The file's content. An InputError inside the block gains the name of the file."""
    source = None
    try:
        source = replace(load(Path(path), hints.encoding), hints=hints)
        for name, value in hints:
            if value is not None and name not in HINTS_BY_FORMAT[source.format]:
                raise InputError(
                    f"{option_name(name)} does not apply to {source.format}; leave it out"
                )
        if source.format in _ARRAYS or (source.format in DOCUMENTS and hints.variable):
            source = _with_variables(source)
        yield source
    except InputError as error:
        guess = f". {source.encoding_note}" if source and source.encoding_note else ""
        raise InputError(f"{os.fspath(path)}: {error}{guess}") from None


def _with_variables(source: InputFile) -> InputFile:
    variables, hints = source.variables(), source.hints
    names = wanted_names(hints.variable, variables) if hints.variable else [only_array(variables)]
    if source.format in DOCUMENTS:
        if len(names) == 1:
            return replace(source, part=variables[names[0]])
        array = side_by_side({name: as_array(variables[name]) for name in names}, names)
        source = replace(source, part=array.tolist())
    else:
        array = side_by_side(variables, names)
        source = replace(source, array=array)
        if others := listed([other for other in variables if other not in names]):
            note = f"Used the variable {listed(names)}, and left out {others}."
            source = replace(source, variable_note=note)
    if len(names) > 1 and hints.columns is None and hints.layout != "columns":
        # The user has named each column, so none may be left out as an id.
        source = replace(source, hints=hints.but(columns=f"1-{array.shape[1]}"))
    return source


def load(path: Path, encoding: str | None) -> InputFile:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        with path.expanduser().open("rb") as raw:
            file: IO[bytes] = raw
            if raw.peek(2).startswith(b"\x1f\x8b"):
                file = cast("IO[bytes]", gzip.GzipFile(fileobj=raw))
            if cast("io.BufferedReader", file).peek(6).startswith(b"\x93NUMPY"):
                return InputFile("NPY", suffix, array=read_array(file))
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
    if binary := binary_format(data, suffix):
        return InputFile(binary, suffix, data=data)
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", data[:200])
    if declared and not re.match(rb"(?i)utf", declared[1]):
        encoding = encoding or declared[1].decode()
    text, guess = decode(data, encoding)
    if guess and suffix in (".bin", ".raw"):  # Raw numbers have no signature, and any bytes.
        raise InputError("it holds raw binary data; save it with numpy.save, which keeps its shape")
    del data  # Cleaning copies the text, and a large file should not be in memory three times.
    text = clean(text)
    return InputFile(text_format(text, suffix), suffix, text, guessed_encoding=guess)
