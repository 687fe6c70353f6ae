"""A JSON table of mappings is never transposed on a guess."""

import json

import numpy as np
import pandas as pd
import pytest
from files import graph, matrix, positions

from deadbeat.errors import InputError

NAMES = ["ann", "bob", "cy"]
BY_ROWS = np.array([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.75, 0.25]])
CYCLE = np.roll(np.eye(3), 1, axis=0)


def saved_ways(frame):
    """Each text that holds the frame, with the orientation that reads it."""
    for orient, kind in (("columns", "dict"), ("index", "index")):
        yield frame.to_json(orient=orient), orient
        yield json.dumps(frame.to_dict(kind), indent=1), orient


@pytest.mark.parametrize("values", [BY_ROWS, BY_ROWS.T, CYCLE, CYCLE / 2])
@pytest.mark.parametrize("labels", [None, NAMES])
def test_a_matrix_is_asked_about_whatever_its_sums_and_spacing(values, labels):
    for text, orient in saved_ways(pd.DataFrame(values, labels, labels)):
        with pytest.raises(InputError, match=r"--orient columns .* --orient index"):
            matrix(text)
        assert matrix(text, orient=orient) == values.tolist()


def test_a_symmetric_matrix_needs_no_option():
    values = BY_ROWS + BY_ROWS.T
    for text, _ in saved_ways(pd.DataFrame(values, NAMES, NAMES)):
        assert matrix(text) == values.tolist()


@pytest.mark.parametrize("width", [2, 3, 5])
@pytest.mark.parametrize("index", [None, NAMES, [7, 4, 9], ["Long Beach", "Reno", "Waco"]])
@pytest.mark.parametrize("titles", [None, "abcde"])
def test_positions_without_known_titles_are_asked_about(width, index, titles):
    values = np.arange(3 * width).reshape(3, width) + 0.5
    for text, orient in saved_ways(pd.DataFrame(values, index, titles and list(titles[:width]))):
        with pytest.raises(InputError, match="--orient columns"):
            positions(text)
        assert positions(text, orient=orient).values.tolist() == values.tolist()


def test_titles_such_as_x_and_y_need_no_option():
    for text, _ in saved_ways(pd.DataFrame(BY_ROWS, columns=list("xyz"))):
        assert positions(text).values.tolist() == BY_ROWS.tolist()


def test_a_few_long_lists_may_be_columns_or_agents():
    lists = {"east": [5.5, 2, 8, 1], "north": [4, 0.5, 3, 9]}
    with pytest.raises(InputError, match="--orient columns"):
        positions(json.dumps(lists))
    assert positions(json.dumps(lists), orient="index").values.tolist() == [*lists.values()]
    assert positions(json.dumps(lists), orient="columns").values.T.tolist() == [*lists.values()]


def test_a_table_that_makes_no_sense_by_columns_names_the_option():
    text = pd.DataFrame([[0, 1], [1, 2], [2, 3], [3, 0]]).to_json(orient="index")
    with pytest.raises(InputError, match="--orient index"):
        graph(text)
    assert graph(text, orient="index").number_of_edges() == 4
