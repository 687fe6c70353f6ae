"""Positions in JSON, YAML, NPY and xlsx files."""

import datetime
import gzip
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import public_data
from files import positions, workbook

from deadbeat.errors import InputError
from deadbeat.inputs.formats import size_limits as limits

VALUES = [[1.5, 2.0], [3.0, -4.25]]
NAMES = ("a", "b")
FRAME = pd.DataFrame({"name": NAMES, "x": [1.5, 3.0], "y": [2.0, -4.25]})
SHEET = [["name", "x", "y"], ["a", 1.5, 2], ["b", 3, -4.25]]


@pytest.mark.parametrize(("name", "dump"), [("p.json", json.dumps), ("p.yaml", yaml.dump)])
@pytest.mark.parametrize(
    ("document", "names"),
    [
        (VALUES, None),
        ({"positions": VALUES, "seed": 3, "bounds": [[0, 9], [0, 9]]}, None),
        ({"a": VALUES[0], "b": VALUES[1]}, NAMES),
        ({"a": {"y": 2, "x": 1.5}, "b": {"X": "3", "Y": -4.25}}, NAMES),
        ({"name": list(NAMES), "position": VALUES}, NAMES),
        ([{"id": n, "pos": v, "goal": [0, 0]} for n, v in zip(NAMES, VALUES, strict=True)], NAMES),
        ([{"pose": {"x": x, "y": y}, "velocity": [1, 1]} for x, y in VALUES], None),
        ({"features": [{"geometry": {"coordinates": v}} for v in VALUES]}, None),
        (FRAME.to_dict("list"), NAMES),
        *((json.loads(FRAME.to_json(orient=o)), NAMES) for o in ("columns", "records", "split")),
    ],
)
def test_the_usual_shapes_of_a_document(document, names, name, dump):
    found = positions(dump(document), name)
    assert (found.values.tolist(), found.names) == (VALUES, names)


def test_json_lines_and_flat_lists():
    lines = FRAME.to_json(orient="records", lines=True)
    assert positions(lines, "p.jsonl").values.tolist() == VALUES
    assert positions("[1, 2, 3]", "p.json").values.tolist() == [[1], [2], [3]]


def test_a_crazyswarm_file():
    document = yaml.safe_load(public_data("USC.yaml").read_text())
    for drone in document["crazyflies"]:
        drone["initialPosition"] = (
            np.array(drone["initialPosition"]) + np.array([1, 2, 3])
        ).tolist()
    found = positions(yaml.dump(document), "shifted.yaml")
    assert found.values.shape == (49, 3)
    assert found.values.mean(axis=0) == pytest.approx([1, 2, 3])
    assert "channel" in found.notes[1]
    assert positions(public_data("USC.yaml"), columns="initialposition").values.shape == (49, 3)


def test_a_crazyswarm_2_file_with_merged_keys_and_a_grounded_drone():
    text = """
        robot_types: {cf21: &usual {enabled: true, type: cf21}}
        robots:
          no: {<<: *usual, initial_position: [010, 1e3]}
          cf2: {<<: *usual, enabled: false, initial_position: [9, 9]}
    """
    found = positions(text, "p.yaml")
    assert (found.values.tolist(), found.names) == ([[10, 1000]], ("no",))


BOMB = "a0: &a0 [1,1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.json", "[[1, 2],\n [3 4]]", "line 2, column 5 is not valid JSON"),
        ("p.json", "[[1, 2], /* c */ [3, 4]]", "line 1, column 10 is not valid JSON"),
        ("p.json", "[[1, 2], [3]]", "entry 2 has 1 cell"),
        ("p.json", "[[1, null], [3, null]]", "entry 1, value 2 is empty"),
        ("p.json", '[["n/a", "oops"], [3, 4]]', "entry 1, value 1 holds 'n/a'"),
        ("p.json", '["oops", 3, 4]', "entry 1, value 1 holds 'oops'"),
        ("p.json", "[[1, true], [3, 4]]", "holds 'true'"),
        ("p.json", '[{"x": 1, "y": 2}, {"x": 3}]', r"entry 2, value 2 \(y\) is empty"),
        ("p.json", '{"x": [1, 2], "y": [3]}', r"\(y\) is empty"),
        ("p.json", '{"a": [1], "a": [2]}', "'a' appears twice"),
        ("p.json", '[{"start_pos": [1], "goal_pos": [2]}]', "--columns"),
        ("p.json", "[]", "no entries"),
        ("p.json", "[" * 100_000, "nested"),
        ("p.yaml", "[" * 100, "nested"),
        ("p.yaml", "[" * 100_000, "nest"),
        ("p.yaml", BOMB, "aliases"),
        ("p.yaml", "&a [*a]", "before it is complete"),
        ("p.yaml", "a: 1\na: 2\n", "appears twice"),
        ("p.yaml", "a:\n\t- 1\n", "line 2, column 1 is not valid YAML"),
        ("p.yaml", "!!python/object/apply:builtins.float [1]", "Python object"),
        ("p.pkl", pickle.dumps(VALUES), "pickle"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_flawed_document(name, text, message):
    with pytest.raises(InputError, match=message):
        positions(text, name)


@pytest.mark.parametrize("kind", ["<f8", ">f4"])
@pytest.mark.parametrize("order", "CF")
def test_npy(kind, order):
    np.save("p.npy", np.array(VALUES, kind, order=order))
    values = positions(Path("p.npy")).values
    assert (values.tolist(), values.dtype) == (VALUES, np.float64)
    assert positions(Path("p.npy"), columns="2").values.tolist() == [[2], [-4.25]]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([1, None]), "Object arrays cannot be loaded"),
        (np.array([1j]), "complex"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.array([1, np.nan]), "row 1"),
    ],
)
def test_a_flawed_npy(array, message):
    np.save("p.npy", array)
    with pytest.raises(InputError, match=message):
        positions(Path("p.npy"))


@pytest.mark.parametrize(("rows", "message"), [(10**15, "Unable to allocate"), (10**6, "EOF")])
def test_an_npy_that_declares_more_than_it_holds(rows, message):
    with open("p.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=message):
        positions(Path("p.npy"))


def test_a_packed_npy_is_held_to_the_limit(monkeypatch):
    np.save("p.npy", np.zeros(100_000))
    monkeypatch.setattr(limits, "NPY_BYTES", 10_000)
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        positions(gzip.compress(Path("p.npy").read_bytes()))


def test_a_table_anywhere_in_a_workbook():
    data = [["Survey"], [], *([None, *row] for row in SHEET)]
    found = positions(workbook(Notes=[["read me"]], Data=data))
    assert (found.values.tolist(), found.names) == (VALUES, NAMES)


def test_several_sheets_need_a_choice():
    path = workbook(Old=[[9, 9]], New=SHEET)
    with pytest.raises(InputError, match=r"\(Old, New\); choose one with --sheet"):
        positions(path)
    for sheet in ("new", "2"):
        assert positions(path, sheet=sheet).values.tolist() == VALUES
    with pytest.raises(InputError, match="none of its sheets"):
        positions(path, sheet="3")


def edited(path, *changes):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("edited.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            for before, after in changes:
                data = data.replace(before, after)
            new.writestr(name, data)
    return Path("edited.xlsx")


def test_a_formula_counts_only_with_its_result():
    path = workbook(Data=[["a", "b"], [1.5, "=A2*2"]])
    empty = (
        b"<v />"
        if b"<v />" in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
        else b"<v></v>"
    )
    for changes in ([], [(empty, b"<v>0</v>")]):
        with pytest.raises(InputError, match=r"cell B2 \(b\) holds the formula '=A2\*2'"):
            positions(edited(path, *changes))
    assert positions(edited(path, (empty, b"<v>3</v>"))).values.tolist() == [[1.5, 3]]


def test_a_wrong_declared_size_loses_no_row():
    path = edited(workbook(Data=SHEET), (b'ref="A1:C3"', b'ref="A1:B2"'))
    assert positions(path).values.tolist() == VALUES


def test_a_number_that_became_a_date_and_a_damaged_workbook():
    path = workbook(Data=[["a"], [2.5], [datetime.date(2024, 5, 1)]])
    with pytest.raises(InputError, match=r"cell A3 .* holds '2024-05-01"):
        positions(path)
    with pytest.raises(InputError, match="damaged"):
        positions(path.read_bytes()[:900], "cut.xlsx")


def test_limits_hold_for_the_unpacked_size(monkeypatch):
    with open("huge.csv", "wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        positions(Path("huge.csv"))
    for name in ("TEXT_BYTES", "XML_BYTES"):
        monkeypatch.setattr(limits, name, 10_000)
    for path in (gzip.compress(b"1\n" * 9000), workbook(Data=SHEET)):
        with pytest.raises(InputError, match="larger than the limit"):
            positions(path)
