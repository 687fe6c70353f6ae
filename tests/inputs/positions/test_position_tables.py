"""Text tables as people save them: the right values, or an error that names the cure."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from commands import public_data
from files import positions
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from deadbeat.errors import InputError
from deadbeat.inputs.positions.file import read_positions

VALUES = [[1.5, 1234.25], [-2.25, 3.0], [0.5, 40.0]]
BODY = "ann,1.5,1234.25\nbob,-2.25,3\ncy,0.5,40\n"
CLEAN = "name,x,y\n" + BODY
BARE = "1.5,1234.25\n-2.25,3\n0.5,40\n"

NAMED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'name,x,y\nann,"1,5","1.234,25"\nbob,"-2,25",3\ncy,"0,5",40\n',
    "thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "thin thousands": CLEAN.replace(",", " ").replace("1234", "1\u202f234"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Lab survey,,\nAgents:,3,\n\n" + CLEAN,
    "title with a number": "Run 5\n" + CLEAN.replace(",", " "),
    "comments": "# made by hand\n" + CLEAN.replace("\nbob", " # first\n% more\nbob"),
    "empty rows": CLEAN.replace("\nbob", "\n\n,,\n  \nbob") + ",,\n",
    "capitals and units": "Name,X (m),Y [m]\n" + BODY,
    "units in a blank table": ("Name,X (m),Y (m)\n" + BODY).replace(",", " "),
    "row of units": "name,x,y\n,m,m\n" + BODY,
    "total": CLEAN + "Total,-0.25,1277.25\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "other order": "y,name,x\n1234.25,ann,1.5\n3,bob,-2.25\n40,cy,0.5\n",
    "other columns": "name,x,y,mass,vx\nann,1.5,1234.25,1,\nbob,-2.25,3,n/a,2\ncy,0.5,40,3,4\n",
    "unknown header": "who,north,east\n" + BODY,
    "no header": BODY,
    "R's row names": 'x y\n"ann" 1.5 1234.25\n"bob" -2.25 3\n"cy" 0.5 40\n',
    "typography": "name,x,y\nann,3/2,1.23425D+03\nbob,−2.25,３\ncy,½,40.\n",
    "accountants": CLEAN.replace("-2.25", "(2.25)"),
    "Markdown": "|name|x|y|\n|---|---:|---|\n"
    + "".join(f"|{r}|\n" for r in BODY.replace(",", "|").split()),
    "fenced": f"```csv\n{CLEAN}```\n",
}
UNNAMED = {
    "bare": BARE,
    "mark": BARE.encode("utf-8-sig"),
    "title": "Lab survey,\n" + BARE,
    "blanks and decimal commas": BARE.replace(",", " ").replace(".", ","),
    "blanks and tabs": "1.5 1234.25\n-2.25\t3\n0.5 \t40\n",
    "semicolons": BARE.replace(",", ";"),
    "time": "time,a,b\n10,1.5,1234.25\n20,-2.25,3\n30,0.5,40\n",
}
NUMBERED = ["id,x,y", "ID,a,b", "sensorId,a,b", "#,a,b", "# id,a,b", ",a,b", "Unnamed: 0,a,b"]


@pytest.mark.parametrize("form", NAMED)
def test_a_saved_form_gives_the_clean_result(form):
    found = positions(NAMED[form])
    assert found.values.tolist() == VALUES
    assert found.names == ("ann", "bob", "cy")


@pytest.mark.parametrize("form", UNNAMED)
def test_a_table_with_no_names_keeps_its_first_row(form):
    found = positions(UNNAMED[form])
    assert found.values.tolist() == VALUES
    assert found.names is None


@pytest.mark.parametrize("header", NUMBERED)
def test_an_id_is_no_coordinate(header):
    found = positions(f"{header}\n7,1.5,1234.25\n3,-2.25,3\n9,0.5,40\n")
    assert found.values.tolist() == VALUES
    assert found.names == ("7", "3", "9")
    assert "(an id)" in found.notes[1]


def test_a_word_that_ends_in_id_is_no_id():
    assert positions("humid,acid\n40,7\n35,2\n").columns == ("humid", "acid")


@pytest.mark.parametrize("skip", [0, 1])
def test_the_intel_sensors_with_and_without_their_header(skip):
    found = positions(public_data("mote_locs.txt").read_text().split("\n", skip)[-1])
    assert found.values.mean(axis=0) == pytest.approx([1105.5 / 54, 931 / 54], rel=1e-14)
    assert found.names == tuple(str(i) for i in range(1, 55))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Zoë"), ("cp1251", "Анна Петрова"), ("cp932", "表のセンサー")]
)
def test_a_legacy_code_page_is_guessed_aloud(encoding, name):
    data = CLEAN.replace("ann", name).encode(encoding)
    found = positions(data)
    assert (found.values.tolist(), found.names[0]) == (VALUES, name)
    assert encoding in found.notes[-1]
    assert "encoding" not in " ".join(positions(data, encoding=encoding).notes)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x;y\n1.234;2\n", {"decimal": "point"}, [[1.234, 2]]),
        ("x;y\n1.234;2\n", {"decimal": "comma"}, [[1234, 2]]),
        ("x\ty\n1,234\t2\n", {"decimal": "point"}, [[1234, 2]]),
        ("x\n1,5\n2,25\n", {"decimal": "comma"}, [[1.5], [2.25]]),
        ("1,05\n2,25\n", {"decimal": "comma"}, [[1.05], [2.25]]),
        ("1,05\n2,25\n", {"delimiter": "comma"}, [[1, 5], [2, 25]]),
        ("Robot 1,5\nRobot 2,7\n", {"delimiter": "comma"}, [[5], [7]]),
        ("1,7\n2,9\n3,4\n", {"columns": "2"}, [[7], [9], [4]]),
        ("1,7\n2,9\n3,4\n", {"columns": "1,2"}, [[1, 7], [2, 9], [3, 4]]),
        ("0,1\n2.5,3.5\n", {"header": "yes"}, [[2.5, 3.5]]),
        ("0,1\n2.5,3.5\n", {"header": "no"}, [[0, 1], [2.5, 3.5]]),
        ("city,2020,2021\nOslo,5,6\n", {"header": "1"}, [[5, 6]]),
        ("name,1,2\nann,5,6\n", {"header": "1"}, [[5, 6]]),
        ("x,temp\n1,2\n", {"columns": "TEMP"}, [[2]]),
        ("x_start,y_start,x_end,y_end\n1,2,3,4\n", {"columns": ["x_end", "4"]}, [[3, 4]]),
        ("old,new\nfoo,bar\n1,2\n", {"header": "2"}, [[1, 2]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, options, values):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        positions(text)
    assert positions(text, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n\n# c\n3,\n", r"line 5, column 2 \(y\) is empty"),
        ("x,y\n1,\n3,\n", r"line 2, column 2 \(y\) is empty"),
        ('x\n1\n""\n2\n', "line 3, column 1 .* is empty"),
        (",2\n3,4\n", "line 1, column 1 is empty"),
        ("ann,\nbob,4\n", "line 1, column 2 is empty"),
        ("1.5,,3\n4,,6\n", "line 1, column 2 is empty"),
        ("who,temp\nann,\nbob,4\n", "line 2, column 2 .* is empty"),
        ("x\ty\tz\n1\t\t3\n", "line 2, column 2"),
        ("nan,nan\n3,4\n", "line 1, column 1 holds 'nan'"),
        ("x,y\n-,-\n3,4\n", "line 2, column 1 .* holds '-'"),
        ("x,y\noops,oops\n3,4\n", "line 2, column 1 .* holds 'oops'"),
        ("1,oops\n3,4\n", "line 1, column 2 holds 'oops'"),
        ("a,b\n1,2\n#N/A,4\n", "line 3, column 1 .* holds '#N/A'"),
        ("a,b\n1,2 m\n3,4 m\n", "holds '2 m'"),
        ("(1e-3, 2, 3e-3)\n", "line 1, column 1"),
        ("x\n1e999\n", "not a finite number"),
        ("x\n1/0\n", "not a finite number"),
        ("x\n1_0\n2\n", "holds '1_0'"),
        ("x\n2\n10²\n", "holds '10²'"),
        ("x\n2\n1½\n", "holds '1½'"),
        ("1 2\n3\n4 5\n", "line 2 has 1 cell, but line 1 has 2"),
        ("1\n2 3\n4 5\n", "line 2 has 2 cells, but line 1 has 1"),
        ("x,y\n1,234.5,2\n1,300.5,3\n", "line 2 has 3 cells, but the header has 2"),
        ("x;y\n1.5;2,5\n", "decimal point, but .* decimal comma"),
        ('name,x\n"ann,1\nbob,2\n', "line 2 opens a quote"),
        ('name,x\n"ann,1\n"bob,2\ncy,3\n', "line 2 opens a quote"),
        ("x,y\n", "no rows"),
        ("", "is empty"),
        ("# nothing\n", "only comments"),
        ("id,name\n1,ann\n", "no column holds coordinates"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1", "old or password-protected Excel"),
        ("<html><body>404</body></html>", "web page"),
    ],
)
def test_a_flaw_is_an_error_with_its_place(text, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        positions(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "z"}, "'z', which is not there; give one of name, x, y"),
        ({"columns": "0"}, "from 1 to 3"),
        ({"columns": "x,2"}, "twice"),
        ({"columns": "name"}, "holds 'ann'"),
        ({"sheet": "1"}, "--sheet does not apply"),
        ({"layout": "edges"}, "--layout must be rows or columns"),
        ({"encoding": "klingon"}, "not known"),
        ({"encoding": "utf-32"}, "not valid utf-32"),
        ({"delimiter": "ab"}, "--delimiter must"),
        ({"decimal": "x"}, "--decimal must"),
        ({"decimal": "comma", "delimiter": ","}, "does not fit the decimal mark"),
        ({"header": "maybe"}, "--header must"),
        ({"header": "9"}, "line 9, which holds nothing"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        positions(CLEAN, **options)


def test_a_missing_file_and_a_folder():
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_positions("gone.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_positions(".")


def test_an_agent_in_each_column():
    found = positions("name,ann,bob,cy\nx,1.5,-2.25,0.5\ny,1234.25,3,40\n", layout="columns")
    assert (found.values.tolist(), found.names) == (VALUES, ("ann", "bob", "cy"))
    with pytest.raises(InputError, match=r"line 2, column 3 \(y\) is empty"):
        positions("x,1,2,3\ny,4,,6\n", layout="columns")


def test_repeated_names_name_nobody():
    found = positions(CLEAN.replace("bob", "ann"))
    assert found.names is None
    assert "repeats" in found.notes[-1]


def test_every_row_that_is_skipped_gets_a_note():
    notes = " ".join(positions("Survey\nname,x\na,1\n# b,2\n,\nc,4\nMean,2.5\n").notes)
    for part in ("title on line 1", "line 4, where a comment", "from line 5", "'Mean' on line 7"):
        assert part in notes


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 6), st.integers(1, 3)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ",")]),
    st.booleans(),
)
def test_what_pandas_and_numpy_write_comes_back_exactly(values, marks, index):
    frame = pd.DataFrame(values, columns=list("xyz")[: values.shape[1]])
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=index)
    hints = {"decimal": ","} if marks[1] == "," else {}
    assert np.array_equal(positions(text, **hints).values, values)
    out = io.StringIO()
    np.savetxt(out, values, header=" ".join(frame))
    assert np.array_equal(positions(out.getvalue()).values, values)
