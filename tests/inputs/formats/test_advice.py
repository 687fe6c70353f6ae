"""Advice works when it is followed. Every message of a reader that names an option is here."""

import ast
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import scipy.io
from commands import ROOT
from files import dense, saved, workbook

from deadbeat.errors import InputError
from deadbeat.inputs.formats import xlsx  # noqa: F401  (loaded now, so that it can be watched)
from deadbeat.inputs.formats.hints import Hints
from deadbeat.inputs.formats.two_files import share_hints
from deadbeat.inputs.graphs.arguments import graph_sequence, matrix_entries
from deadbeat.inputs.graphs.load import read_graphs
from deadbeat.inputs.graphs.pairing import PairedPath
from deadbeat.inputs.positions.file import read_positions
from deadbeat.strategies.graph_weights import WEIGHT_RULES
from deadbeat.wording import option_name


def mat(**variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables)
    return file.getvalue()


def positions(path, **hints):
    return read_positions(path, hints=Hints(**hints)).values.tolist()


def matrix(path, **hints):
    return dense(read_graphs(path, Hints(**hints), matrix=True)[0]).tolist()


def edges(path, **hints):
    (found,) = read_graphs(path, Hints(**hints), matrix=False)
    ends = zip(found.senders, found.readers, strict=True)
    return " ".join(sorted({f"{found.labels[u]}{found.labels[v]}" for u, v in ends}))


def both(path, **hints):
    first, second = share_hints(Hints(**hints), path, path)
    return positions(path, **first.model_dump()), matrix(path, **second.model_dump())


def paired(path, **hints):
    return edges(PairedPath(path, []), **hints)


def in_greek(path, **hints):
    return edges(PairedPath(path, [["βγ", "αβ"]]), **hints)


def weights(path, graph=None, **hints):
    if graph:
        (found,) = graph_sequence(path, Hints(**hints), needs_both_ways="it").matrices
        return WEIGHT_RULES["metropolis"].weigh(found).dense().round(9).tolist()
    return matrix_entries(path, "file", Hints(**hints)).dense().round(9).tolist()


def links(path, weights=None, matrix=None, **hints):
    if matrix:
        return matrix_entries(path, "file").dense().tolist()
    (found,) = graph_sequence(
        path, Hints(**hints), needs_both_ways=None if weights else "it"
    ).matrices
    return " ".join(sorted(f"{u}{v}" for u, v in zip(found.columns, found.rows, strict=True)))


def pushed(path, **hints):
    return links(path, "push", **hints)


ONE_WAY_RING = np.roll(np.eye(4), 1, 0)
PATH = "01 10 12 21 23 32"
TWO = mat(P=[[1.0], [3]], W=[[0, 1.0], [1, 0]])
SHEETS = {"Old": [[9.5]], "New": [[1.5]]}
NESTED = json.dumps({"a": {"a": 1, "b": 2}, "b": {"a": 3, "b": 4}})
SWAP = [[0, 1], [1, 0]]
# The reader, the file, the options that bring the message, and what each way to follow it gives.
# "--a b" is advised in those words, "--a=b" follows advice that names only --a, and "" drops it.
CASES = [
    (
        positions,
        "R 1,5\nS 2,7\n",
        "",
        {"--delimiter comma": [[5], [7]], "--delimiter space": [[1.5], [2.7]]},
    ),
    (positions, "x,y\n1,2\n", "--layout down", {"--layout=rows": [[1, 2]]}),
    (positions, "x\ty\n1\t2\n", "--delimiter tabs", {"--delimiter=tab": [[1, 2]]}),
    (positions, "x,y\n1,2\n", "--header maybe", {"--header=yes": [[1, 2]]}),
    (positions, "x,y\n1,2\n", "--header 9", {"--header=1": [[1, 2]]}),
    (positions, "x,y\n1,2\n", "--sheet 1", {"": [[1, 2]]}),
    (positions, "x,y\n1,2\n", "--encoding elvish", {"--encoding=utf-8": [[1, 2]]}),
    (positions, "x,y\n1,2\n", "--encoding utf-32", {"--encoding=utf-8": [[1, 2]]}),
    (positions, "x\t1\n".encode("cp037"), "", {"--encoding=cp037": [[1]]}),
    (positions, "あ,1.5\n".encode("iso2022_kr"), "", {"--encoding=iso2022_kr": [[1.5]]}),
    (positions, b"\x81\x20\x98\xff,1.5\n", "", {"--encoding=cp437": [[1.5]]}),
    (in_greek, "αβ βγ\n".encode("cp1253"), "--encoding cp1251", {"--encoding=cp1253": "αββγ βγαβ"}),
    (positions, "Łoś,1.5\n".encode("cp1250"), "", {"--encoding=cp1250": [[1.5]]}),
    (positions, TWO, "", {"--variable=P": [[1], [3]]}),
    (positions, TWO, "--variable Q", {"--variable=W": SWAP}),
    (both, TWO, "--variable P", {"--variable=P,W": ([[1], [3]], SWAP)}),
    (positions, mat(x=[1.5, 2]), "", {"--layout rows": [[1.5, 2]]}),
    (positions, SHEETS, "", {"--sheet=New": [[1.5]]}),
    (positions, SHEETS, "--sheet Newer", {"--sheet=2": [[1.5]]}),
    (positions, "x,temp\n1,2\n", "", {"--columns=temp": [[2]]}),
    (positions, "a,a\n1,2\n", "--columns a", {"--columns=2": [[2]]}),
    (positions, "a,b\n1,2\n", "--columns c", {"--columns=b": [[2]], "--columns=1": [[1]]}),
    (positions, "a,b\n1,2\n", "--columns a,1", {"--columns=a": [[1]]}),
    (
        positions,
        "1,7\n2,9\n3,4\n",
        "",
        {"--columns 2": [[7], [9], [4]], "--columns 1,2": [[1, 7], [2, 9], [3, 4]]},
    ),
    (
        positions,
        "".join(f"{i}{',5' * 30}\n" for i in range(3)),
        "",
        {"--columns 2-31": [[5] * 30] * 3, "--columns 1-31": [[i] + [5] * 30 for i in range(3)]},
    ),
    (positions, "1 7\n2 9\n", "", {"--columns=2": [[7], [9]]}),
    (positions, "a,b\n1,2\n3,\n", "", {"--columns=a": [[1], [3]]}),
    (positions, "1m,2m\n3,4\n", "", {"--header=yes": [[3, 4]]}),
    (positions, "a:1.5\nb:2.5\n", "", {"--delimiter=:": [[1.5], [2.5]]}),
    (positions, "0 1\n5 6\n", "", {"--header yes": [[5, 6]]}),
    (
        positions,
        "0,1\n2.5,3.5\n",
        "",
        {"--header 1": [[2.5, 3.5]], "--header no": [[0, 1], [2.5, 3.5]]},
    ),
    (positions, "0,1\n5,6\n", "", {"--header 1": [[5, 6]], "--header no": [[0, 1], [5, 6]]}),
    (positions, "old,new\nfoo,bar\n1,2\n", "", {"--header 2": [[1, 2]]}),
    (
        positions,
        "1,05\n2,25\n",
        "",
        {"--decimal comma": [[1.05], [2.25]], "--delimiter comma": [[1, 5], [2, 25]]},
    ),
    (positions, "4,5\n7,25\n", "", {"--decimal comma": [[4.5], [7.25]]}),
    (positions, "x\n1,5\n2\n3,5\n", "", {"--decimal comma": [[1.5], [2], [3.5]]}),
    (positions, "5 6 7 8\n", "", {"--layout columns": [[5], [6], [7], [8]]}),
    (
        positions,
        "x;y\n1.234;2\n",
        "",
        {"--decimal point": [[1.234, 2]], "--decimal comma": [[1234, 2]]},
    ),
    (positions, "x\ty\n1.234\t2\n", "", {"--decimal=comma": [[1234, 2]]}),
    (positions, "x;y\n1.5;2\n", "--decimal comma", {"--decimal=point": [[1.5, 2]]}),
    (
        matrix,
        NESTED,
        "",
        {"--orient columns": [[1, 3], [2, 4]], "--orient index": [[1, 2], [3, 4]]},
    ),
    (matrix, mat(W=np.eye(4)[..., None] * [1, 1]), "--columns 1", {"": np.eye(4).tolist()}),
    (edges, '{"0": {"1": {}}, "1": {"0": {}}}', "--columns 1,2", {"": "01 10"}),
    (both, "a,b\n0,1\n1,0\n", "--header yes", {"--header=yes:yes": (SWAP, SWAP)}),
    (positions, '{"a": [[1.5]], "b": [[2.5]]}', "", {"--variable=b": [[2.5]]}),
    (
        positions,
        "run\n5 6 7 8\n",
        "",
        {"--columns 1,2,3,4": [[5, 6, 7, 8]], "--columns=2,3": [[6, 7]]},
    ),
    (edges, "n,a,b,r\n7,0,1,5\n8,1,2,5\n9,2,3,5\n", "", {"--columns=a,b": PATH}),
    (edges, "a,b\n0,1\n1,2\n2,3\n", "--columns a", {"--columns=a,b": PATH}),
    (edges, "0,1,red\n1,2,red\n2,3,red\n0,1,red\n", "", {"--columns=1,2": PATH}),
    (
        edges,
        "4,0,1\n5,1,2\n6,2,3\n7,0,1\n",
        "",
        {"--columns 2,3": PATH, "--columns 1,2,3": "04 07 15 26 40 51 62 70"},
    ),
    (
        edges,
        "1 2 3 4\n0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n",
        "",
        {"--header yes": "12 21 23 32 34 43"},
    ),
    (edges, "row,col,value\n0,1,1\n1,2,0\n2,3,1\n", "", {"--layout edges": PATH}),
    (paired, "n,a,b,r\n7,0,1,5\n8,1,2,5\n9,2,3,5\n", "", {"--columns=a,b": PATH}),
    (
        matrix,
        "0 1 .5\n1 1 .25\n",
        "",
        {"--layout edges": [[0, 0.5], [0.5, 0.25]], "--layout arcs": [[0, 0], [0.5, 0.25]]},
    ),
    (matrix, ",a,b\nc,1,0\nd,0,1\n", "", {"--layout matrix": [[1, 0], [0, 1]]}),
    (weights, "a b\nb a\n", "", {"--graph=yes": [[0.5, 0.5], [0.5, 0.5]]}),
    (
        links,
        "1 0\n.5 .5\n",
        "",
        {
            "--weights push": "00 01 11",
            "--weights equal": "00 01 11",
            "--matrix=yes": [[1, 0], [0.5, 0.5]],
        },
    ),
    (edges, "4 3\n0 1\n1 2\n2 3\n", "", {"--header yes": PATH, "--header no": PATH + " 34 43"}),
    (edges, "0,1\n1,2\n2,3\n3,4\n", "", {"--header yes": "12 21 23 32 34 43"}),
    (
        edges,
        "0,1,2\n1,2,.5\n2,3,.5\n3,4,.5\n4,5,.5\n",
        "",
        {"--header yes": "12 21 23 32 34 43 45 54", "--header no": PATH + " 34 43 45 54"},
    ),
    (edges, "a b\nb c 1\nc a 2\nc d 2\nd a 1\n", "", {"--header=1": "ac ad bc ca cb cd da dc"}),
    (
        edges,
        "[[1, 3], [0, 2], [1, 3], [2, 0]]",
        "",
        {"--layout neighbours": "01 03 10 12 21 23 30 32", "--layout edges": "02 13 20 31"},
    ),
    (edges, "0 1\n1 0 2\n2 1 3\n3 2\n", "", {"--layout neighbours": PATH}),
    (
        edges,
        "a b\nb A\nA c\n",
        "",
        {"--layout edges": "Ab Ac ab bA ba cA", "--layout arcs": "Ac ab bA"},
    ),
    (
        edges,
        "0 1 0 0\n1 2 1 0\n2 3 0 1\n3 3 1 0\n",
        "",
        {"--layout matrix": "01 02 03 10 11 12 13 21 23 32", "--columns=1,2": PATH + " 33"},
    ),
    (edges, "t,i,j\n5,0,1\n5,1,2\n6,2,3\n7,0,1\n", "", {"--columns=i,j": PATH}),
    (edges, "0 1 2 0\n1 2 3 1\n", "", {"--layout columns": PATH, "--columns=1,2": "01 10 12 21"}),
    (positions, 'p,b\n"[1, 2]",9.5\n', "", {"--columns=b": [[9.5]]}),
    (positions, "# robot places\n3 5\n", "", {"--header 1": [[5]], "--header no": [[3, 5]]}),
    (
        positions,
        "x,5,6,8\ny,1,2,4\n",
        "",
        {"--layout columns": [[5, 1], [6, 2], [8, 4]], "--layout rows": [[5, 6, 8], [1, 2, 4]]},
    ),
    (pushed, "0 1\n1 2\n2 3\n", "", {"--layout edges": PATH, "--layout arcs": "01 12 23"}),
    (
        links,
        "0 0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n",
        "",
        {
            "--layout edges": "01 03 10 12 21 23 30 32",
            "--weights push": "01 12 23 30",
            "--weights equal": "01 12 23 30",
            "--matrix=yes": ONE_WAY_RING.tolist(),
        },
    ),
    (edges, "0 1 1\n1 0 1\n", "", {"--layout edges": "01 10"}),
    (edges, "0,1\n0,1\n1,0\n", "", {"--layout matrix": "01 10", "--layout edges": "01 10"}),
    (edges, "x,y\n0,1\n1,2\n2,3\n", "", {"--layout edges": PATH}),
    (
        edges,
        "0 1\n1 2\n",
        "",
        {"--layout matrix": "01 10 11", "--layout edges": "01 10 12 21", "--layout arcs": "01 12"},
    ),
    (
        edges,
        "a,1 b,2\nb,2 c\nc a,1\n",
        "",
        {"--delimiter space": "a,1b,2 a,1c b,2a,1 b,2c ca,1 cb,2"},
    ),
]


def keywords(flags):
    return dict(re.findall(r"--(\w+)[ =](\S+)", flags))


def follow(read, content, given, outcomes, caplog):
    path = workbook(**content) if isinstance(content, dict) else saved(content)
    caplog.clear()
    try:
        read(path, **keywords(given))
        message = caplog.text
    except InputError as error:
        message = str(error)
    with_values = set(re.findall(r"give (--\w+ \S*\w)|(?:or|,) (--\w+ \S*\w)", message))
    for flag in {a or b for a, b in with_values}:
        assert flag in outcomes or any(way.startswith(flag.split()[0] + "=") for way in outcomes), (
            message
        )
    for way, expected in outcomes.items():
        assert (way or given.split()[0]).split("=")[0] in message, message
        assert read(path, **keywords(way)) == expected, f"{message}, with {way}"


def test_every_piece_of_advice_works(monkeypatch, caplog):
    caplog.set_level("INFO", "deadbeat.inputs")
    reached, places = set(), set()

    def watched(*arguments):
        caller = sys._getframe(1)
        reached.add((Path(caller.f_code.co_filename).resolve(), caller.f_lineno))
        return option_name(*arguments)

    for folder in ("formats", "graphs", "positions", "tables"):
        for path in (ROOT / "inputs" / folder).glob("*.py"):
            calls = [n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.Call)]
            lines = {n.lineno for n in calls if getattr(n.func, "id", "") == "option_name"}
            if lines and (folder, path.stem) != ("positions", "arrays"):  # It reads no file.
                monkeypatch.setattr(f"deadbeat.inputs.{folder}.{path.stem}.option_name", watched)
                places |= {(path, line) for line in lines}
    faults = []
    for case in CASES:
        try:
            follow(*case, caplog)
        except (AssertionError, InputError) as fault:
            faults.append(f"{case[1]!r:.60}: {fault}")
    assert not faults, "\n".join(faults)
    assert not sorted(f"{path.name}:{line}" for path, line in places - reached)
