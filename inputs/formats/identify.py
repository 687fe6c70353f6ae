"""Which format a file has. Only a text that matches none of these is taken for a table.

The content decides where it can, since files are often named for something else.
"""

import re

from ...errors import InputError

TABLE = "a text table"
ADJLIST = "a NetworkX adjacency list"

_SAVE = "save the data as CSV, xlsx or NPY"
_UNREAD_BINARY = {
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected Excel workbook", _SAVE),
    rb"\x80[\x02-\x05]": ("a pickle, which is never loaded", _SAVE),
    rb"MATLAB 7\.3": ("a MAT 7.3 file", "load it in MATLAB, then save('new.mat', '-v7')"),
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "run `git lfs pull`"),
}
_COMMENTS = r"\A(?:\s|(?:#|%|//)[^\n]*\n|/\*(?s:.*?)\*/)*+"
_NETWORKX_BANNER = r"\A#.*\n# GMT .*\n#.*\n"
_UNREAD_TEXT = {
    _COMMENTS + r'(?i:(strict\s+)?(di)?graph)\b\s*("[^"]*"|[\w.]+)?\s*\{': (
        "Graphviz DOT",
        "convert it with Graphviz: gv2gml -o new.gml FILE",
    ),
    r"<gexf\b": (
        "GEXF",
        "convert it in Python: networkx.write_graphml(networkx.read_gexf(FILE), 'new.graphml')",
    ),
}
# Other formats end in an error of the table's reader. These could pass for a table, and be misread.
_TABLE_LOOKALIKES = (
    r"^p +[a-z]+ +\d+ +\d+\s*\n(c|[aenv] +\d)",  # DIMACS
    r"\A% *bip ",  # KONECT, with two kinds of node that share their numbers
    r"\A(?=(?s:.*)^v +[-\d])(?s:.*)^f +\d+\S* +\d",  # Wavefront
    r"^[ \t]*\\(documentclass|begin\{)",  # LaTeX
    r"(?i)\A\s*dl[\s,]+(n|nr|nc|nm|format)\b",  # UCINET
    r"\A>>(graph|sparse)6<<",
    r"^\$node_\(\d+\) +set ",  # ns-2
    r"\A# \S+\n(.*\n){0,50}?([^#\s]+)( \S+)?\n(.*\n){0,200}?# \2$",  # LGL
    _NETWORKX_BANNER + r"(?s:.*)\}$",  # NetworkX's multiline adjacency lists
)
_LOOKALIKE_SUFFIXES = (".lgl", ".dl", ".metis", ".obj", ".g6", ".s6")
_READ_TEXT = {
    "Matrix Market": r"(?i)\A\s*%%?matrixmarket",
    "GML": _COMMENTS + r'(?:\w+[ \t]+(?:"[^"]*"|[\d.]+)\s+)*graph\s*\[',
    "Pajek": _COMMENTS + r"(?i:\*(network|vertices))\b",
    "Octave text": r"^[ \t]*[#%] *name: *\S+[ \t]*\n[ \t]*[#%] *type:",
    "TSPLIB": r"\A\s*(?:[A-Z_]+ *:.*\n\s*)+[A-Z_]+_SECTION\b",
    ADJLIST: _NETWORKX_BANNER,
}
_BY_SUFFIX = {".yaml": "YAML", ".yml": "YAML", ".gml": "GML", ".adjlist": ADJLIST}


def refusal(what: str, advice: str) -> InputError:
    return InputError(f"it is {what}, a format that is not read; {advice}")


def binary_format(data: bytes, suffix: str) -> str | None:
    """xlsx, NPZ or MAT, or None for what may be text."""
    for magic, (what, advice) in _UNREAD_BINARY.items():
        if re.match(magic, data):
            raise InputError(f"it is {what}; {advice}")
    if data.startswith(b"PK\x03\x04"):
        first_member = data[30 : 30 + int.from_bytes(data[26:28], "little")]
        return "NPZ" if first_member.endswith(b".npy") else "xlsx"
    # Version 4 has no signature. It starts with a small 32-bit integer, which no text does.
    is_version_4 = suffix == ".mat" and b"\0\0" in (data[:2], data[2:4])
    is_version_5 = data[124:128] in (b"\0\x01IM", b"\x01\0MI")
    return "MAT" if is_version_4 or is_version_5 else None


def text_format(text: str, suffix: str) -> str:
    head = text[:65536]
    # Whole lines only, so that a pattern for every line is not spoilt by half of one.
    head = head + "\n" if len(text) <= 65536 else head[: head.rfind("\n") + 1]
    start = text[:4096].lstrip()
    is_markup = re.match(r"<[?!a-zA-Z]", start) and not start.startswith("<NA>")
    if is_markup and "graphml" in text[:65536] and "<gexf" not in start:
        return "GraphML"
    _check_is_read(head or start, suffix, is_markup=bool(is_markup))
    for name, pattern in _READ_TEXT.items():
        if re.search(pattern, head or start, re.MULTILINE):
            return name
    if suffix == ".mtx":
        raise InputError(
            "its first line must be like '%%MatrixMarket matrix coordinate real general'; "
            "add that, or rename the file if it is a plain table"
        )
    if named := _BY_SUFFIX.get(suffix):
        return named
    if suffix in (".json", ".jsonl", ".ndjson") or re.match(r'\{\s*"|\[\s*[-\d\[{"]', start):
        return "JSON"
    return "YAML" if re.match(r"(---\n)?[\w-]+:\s*\n\s*(- |\w+:)", start) else TABLE


def _check_is_read(head: str, suffix: str, *, is_markup: bool) -> None:
    for pattern, (name, advice) in _UNREAD_TEXT.items():
        if re.search(pattern, head):
            raise refusal(name, advice)
    if is_markup:
        raise InputError("it is a web page or XML, but not GraphML; save the data as CSV")
    if suffix in _LOOKALIKE_SUFFIXES or any(
        re.search(pattern, head, re.MULTILINE) for pattern in _TABLE_LOOKALIKES
    ):
        raise InputError(
            "it is in a format that is not read; save it as CSV, with an agent or an edge on each "
            "line, or see docs/files.md for the other formats"
        )
