"""Where a file has two plausible readings the user is asked, and the options work on any format."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import yaml
from commands import deadbeat as command
from files import graph, matrix, positions, saved, workbook

import deadbeat
from deadbeat.errors import InputError
from deadbeat.inputs.formats.hints import Hints
from deadbeat.inputs.formats.two_files import share_hints

POINTS = [[1.5, 2.0], [3.0, -4.5]]
PATH = [(1, 2), (2, 3), (3, 4)]
LINES = [[70 + u, u, v, 0.25, 0.5] for u, v in PATH]
TITLES = ["line", "near", "far", "r", "x"]
ADJACENCY = nx.to_numpy_array(nx.path_graph(4))
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n4 4 3\n2 1 5\n3 2 {}\n4 3 5\n"


def text(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def is_path(found):
    return not found.is_directed() and nx.is_isomorphic(found, nx.path_graph(4))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (json.dumps([{"home": p, "goal": [9, 9]} for p in POINTS]), "home"),
        (json.dumps([{"start": p, "goal_position": [9, 9]} for p in POINTS]), "start"),
        (json.dumps([{"start": p, "goal": {"x": 9, "y": 9}} for p in POINTS]), "start"),
        (json.dumps([{"start": p, "speed": 4} for p in POINTS]), "start"),
        (json.dumps([{"a": {"x": x, "y": y}, "b": {"x": 9, "y": 9}} for x, y in POINTS]), "a"),
        (json.dumps([{"start": p, "position": [9, 9]} for p in POINTS]), "start"),
        ("s.a,s.b,g.a,g.b\n" + text([*p, 7, 7] for p in POINTS), "s"),
        ("a,b,vel_x,vel_y\n" + text([*p, 7, 7] for p in POINTS), "a,b"),
        ("version 2\n" + text(([8, 8, *p] for p in POINTS), "\t"), "3,4"),
        (text([8, "hall.map", *p, 8] for p in POINTS), "3,4"),
        ("# a log\n" + text(([0.25, *p, 8] for p in POINTS), " "), "2-3"),
        ("# stamp east north roll\n" + text(([0.25, *p, 8] for p in POINTS), " "), "east,north"),
    ],
)
def test_numbers_that_may_not_be_coordinates_are_asked_about(content, columns):
    with pytest.raises(InputError, match="--columns"):
        positions(content)
    assert positions(content, columns=columns).values.tolist() == POINTS


@pytest.mark.parametrize("other", ["goal_points", "goal_positions", "points"])
def test_a_key_that_names_a_place_is_not_preferred_to_the_starts(other):
    content = json.dumps({"starts": POINTS, other: [[9, 9], [7, 7]]})
    with pytest.raises(InputError, match="--variable"):
        positions(content)
    assert positions(content, variable="starts").values.tolist() == POINTS


def test_a_plain_table_of_any_width_needs_no_option():
    rows = (np.arange(12).reshape(2, 6) + 0.5).tolist()
    assert positions(text(rows)).values.tolist() == rows


@pytest.mark.parametrize("mark", ["# poses\n# ", ""])
def test_a_trajectory_header_names_its_translation(mark):
    content = f"{mark}timestamp tx ty tz qx qy qz qw\n1700000000.5 1 2 3 0 0 0 1\n"
    assert positions(content).values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x\na,1\nb,4\n,5\n,2.5\n", "line 4 has no name"),
        ("x,id\n1,7\n4,8\n2.5,\n", "line 4 has no name"),
        ("name,x\n,5\na,1\nb,4\n", "line 2 has no name"),
        ("name,x,y\na,1.5,2\nb,4,1\nAll,5.5,3\n", "line 4 is the sum"),
        ("name,x\na,1\n#7,4\nc,2\n", "line 3 may be a comment"),
        ("%a 1.5\nb 4\n", "line 1 may be a comment"),
        ("x,y\n1,2\n########,3\n", "line 3, column 1"),
        (",0,1\n0,1.5,2\n,0,1\n0,3.5,4\n", "line 3 looks like a second header"),
        ("2019,2020\n1.5,2\n3,4\n", "line 1 .* may be a header"),
        ("1,2\n1.5,2.5\n3.5,4.5\n0.5,9.5\n", "line 1 .* may be a header"),
        ("3 2\n1.5 2\n3 4\n7 1\n", "line 1 .* may be a header"),
        ("2\n1.5\n7\n", "line 1 .* may be a header"),
        ("name,v\na,1\nb,5\nstd,4\nmax,9\n", "line 4 is labelled 'std'"),
        ("name,v\na,1\nb,5\nMax,5\nMean,3\n", "line 4 is labelled 'Max'"),
        ("name,v\nTotal,7\na,1\nb,6\n", "line 2 is labelled 'Total'"),
        ('{"temp": [1, 2, 3], "damp": [40, 50, 60]}', "--orient"),
        ("12,375\n3,125\n", "one number or two"),
    ],
)
def test_a_row_that_may_or_may_not_be_an_agent_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        positions(content)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["id x y", "id,x,y", "id, x, y"])
def test_a_header_in_a_comment_need_not_share_the_delimiter(header, delimiter):
    np.savetxt("p.txt", np.c_[[3, 7], POINTS], header=header, delimiter=delimiter)
    assert positions(Path("p.txt")).values.tolist() == POINTS


def test_axes_are_in_their_own_order_even_if_one_is_absent():
    assert positions("z,x\n1.5,2\n").values.tolist() == [[2, 1.5]]


@pytest.mark.parametrize("step", [[1, 1, 1], [0.1, 0.25]])
def test_evenly_spaced_agents_are_no_totals(step):
    rows = np.outer([1, 2, 3], step).round(9).tolist()
    assert positions(text(rows), columns=f"1-{len(step)}").values.tolist() == rows


def test_a_remark_with_a_word_for_each_column_is_no_header():
    assert positions("# robot positions\n" + text(POINTS, " ")).values.tolist() == POINTS


def test_a_matrix_as_lists_under_keys_is_not_transposed():
    frame = pd.DataFrame([[0.5, 0.5, 0], [0, 0.25, 0.75], [1, 0, 0]])
    content = json.dumps(frame.to_dict("list"))
    with pytest.raises(InputError, match="--orient"):
        matrix(content)
    assert matrix(content, orient="columns") == frame.to_numpy().tolist()
    assert matrix(frame.iloc[:, ::-1].to_json(orient="split")) == frame.to_numpy().tolist()


def test_columns_name_the_attribute_that_holds_the_weight():
    arcs = nx.DiGraph([("a", "b", {"cost": 1e-5}), ("b", "a", {"cost": 2.0})])
    forms = nx.node_link_data, nx.adjacency_data, nx.cytoscape_data, nx.to_dict_of_dicts
    contents = [json.dumps(form(arcs)) for form in forms]
    for content in [
        *contents,
        *("\n".join(f(arcs)) for f in (nx.generate_gml, nx.generate_graphml)),
    ]:
        with pytest.raises(InputError, match="--columns"):
            matrix(content)
        assert matrix(content, columns="source,target,cost") == [[0, 2], [1e-5, 0]]


def test_an_edge_in_each_column():
    np.save("e.npy", np.array(PATH + [(v, u) for u, v in PATH]).T)
    assert is_path(graph(Path("e.npy"), layout="columns"))


def test_ids_that_differ_in_leading_zeros_are_not_merged():
    with pytest.raises(InputError, match="'01' and '1' may be one node or two"):
        graph("source,target\n01,1\n1,2\n")
    assert is_path(graph("source,target\n01,02\n02,03\n03,04\n"))
    assert is_path(graph("source,target\n1,2.0\n2,3.0\n3,4.0\n"))


def test_a_missing_number_is_no_node_even_if_the_other_ends_are_names():
    with pytest.raises(InputError, match="line 4, column 2"):
        graph("source,target\na,1\nb,2\nc,nan\nd,4\n")


@pytest.mark.parametrize("name", ["All", "Total"])
def test_the_margins_of_a_matrix_are_no_node(name):
    frame = pd.crosstab(np.array([*"abbc"]), np.array([*"bacb"]), margins=True, margins_name=name)
    for table in frame, frame.iloc[:, :-1]:
        with pytest.raises(InputError, match=f"line 5 is labelled '{name}'"):
            graph(table.to_csv())


def test_a_total_with_no_second_end_is_no_edge():
    assert is_path(graph("source,target,weight\na,b,1\nb,c,2\nc,d,4\nTotal,,7\n"))


def test_two_edges_with_attributes_are_no_matrix():
    assert list(graph("0 1 {}\n1 2 {}\n").edges) == [(0, 1), (1, 2)]


def test_the_cures_for_a_name_with_a_comment_mark():
    assert positions('name,x\na,1\n"#7",4\n').names == ("a", "#7")
    assert positions("name,x\na,1\n# 7,4\n").names == ("a",)
    with pytest.raises(InputError, match="line 2 may be a comment"):
        graph("a,b\n#tag,b\nb,c\n")


def test_the_corners_of_a_square_are_no_totals():
    assert len(positions("x,y\n0,0\n1,0\n0,1\n1,1\n").values) == 4


def named_parts(**parts):
    """The same variables in each format that has them."""
    scipy.io.savemat("v.mat", parts)
    np.savez("v.npz", **parts)
    saved(json.dumps(parts), "v.json")
    saved(yaml.dump(parts), "v.yaml")
    return [Path(f"v.{suffix}") for suffix in ("mat", "npz", "json", "yaml")]


def test_several_variables_are_the_columns_of_one_table():
    east, north = [0, 1, 2, 3, 4], [0.5, 2.5, 1.5, 7, 8]
    for path in named_parts(a=east, b=north, c=north, s=[1, 2, 3], t=[2, 3, 4]):
        assert positions(path, variable="a,b,c").values.T.tolist() == [east, north, north]
        assert sorted(graph(path, variable="s,t").edges) == PATH
        with pytest.raises(InputError, match="not the columns of one table"):
            positions(path, variable="a,s")
        with pytest.raises(InputError, match="'q' is none of its variables: a, b"):
            positions(path, variable="a,q")


def test_a_table_and_the_ends_of_its_edges_are_chosen_alike_in_every_format():
    buses = [[1, 0.5], [2, 0.5]]
    for path in [*named_parts(Bus=buses, Line=LINES), workbook(Bus=buses, Line=LINES)]:
        with pytest.raises(InputError, match=r"--variable|--sheet"):
            graph(path)
        with pytest.raises(InputError, match="--columns"):
            graph(path, variable="Line")
        assert sorted(graph(path, variable="Line", columns="2,3").edges) == PATH
        weights = matrix(path, variable="Line", columns="2-4", layout="edges")
        assert weights == (ADJACENCY / 4).tolist()
        assert positions(path, variable="Line", columns="4,5").values.shape == (3, 2)


def test_the_ends_of_edges_by_their_titles():
    records = [dict(zip(TITLES, line, strict=True)) for line in LINES]
    for content, hints in [
        (text([TITLES, *LINES]), {}),
        (text([TITLES, *LINES, ["Total", 6, 9, 0.75, 1.5]]), {}),
        ("# " + text([TITLES, *LINES], " "), {}),
        ("kind,near,far\nroad,p,q\nroad,q,r\nrail,r,s\n", {}),
        (json.dumps({"grid": {"Line": records, "Bus": [[1]]}}), {"variable": "grid.Line"}),
        (json.dumps({"nodes": [1, 2, 3, 4], "links": records}), {}),
    ]:
        assert is_path(graph(content, columns="near,far", **hints))


def test_columns_choose_a_matrix_too():
    content = "note,a,b,sum\nfirst,.5,.5,1\nlast,.25,.75,1\n"
    assert matrix(content, columns="a,b", layout="matrix") == [[0.5, 0.5], [0.25, 0.75]]


def test_as_many_edges_as_columns_are_not_taken_for_a_matrix():
    rows = [[u, u % 4 + 1, 0.25, 0.5] for u in range(1, 5)]
    np.save("e.npy", rows)
    for content in (text(rows), text([TITLES[1:], *rows]), Path("e.npy")):
        with pytest.raises(InputError, match="--columns"):
            graph(content)
        assert nx.is_isomorphic(graph(content, columns="1,2"), nx.cycle_graph(4))


def test_an_id_before_the_two_ends_is_not_taken_for_one():
    content = "1,1,2\n2,2,3\n3,3,4\n4,4,1\n"
    with pytest.raises(InputError, match="--columns 2,3"):
        graph(content)


@pytest.mark.parametrize("weight", ["0", "-1", "nan", "", "1,234"])
def test_a_listed_edge_is_an_edge_whatever_its_weight(weight):
    edges = [("a", "b", "3"), ("b", "c", weight), ("c", "d", "5")]
    weighted = nx.Graph()
    weighted.add_weighted_edges_from(edges)
    for content in (
        text(edges, ";"),
        text([("source", "target", "weight"), *edges], ";"),
        json.dumps(nx.node_link_data(weighted)),
        "\n".join(nx.generate_graphml(weighted)),
        "\n".join(nx.generate_gml(weighted)),
    ):
        assert is_path(graph(content))


def test_weights_that_differ_by_direction_matter_only_to_a_matrix():
    content = "a,b,1\nb,a,2\nb,c,3\nc,d,4\n"
    assert is_path(graph(content, layout="edges"))
    with pytest.raises(InputError, match="line 1 and line 2 give one edge different weights"):
        matrix(content, layout="edges")


def matrix_files(values):
    np.save("m.npy", values)
    scipy.sparse.save_npz("m.npz", scipy.sparse.csr_array(values))
    scipy.io.mmwrite("m.mtx", scipy.sparse.coo_array(values))
    pajek = saved("*Vertices 4\n*Matrix\n" + text(values, " "), "m.net")
    tables = saved(text(values)), saved(json.dumps(values.tolist()), "m.json")
    return [*map(Path, ("m.npy", "m.npz", "m.mtx")), pajek, *tables]


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_one_triangle_of_a_matrix_is_an_undirected_graph(half):
    for path in matrix_files(half(ADJACENCY)):
        assert is_path(graph(path))
        assert is_path(graph(path, layout="edges"))


def test_layout_edges_adds_the_reverse_of_each_link_in_every_format():
    arcs = nx.DiGraph([(0, 1), (2, 1), (2, 3)])
    nx.write_graphml(arcs, "g.graphml")
    nx.write_gml(arcs, "g.gml")
    nx.write_pajek(arcs, "g.net")
    listed = [*map(Path, ("g.graphml", "g.gml", "g.net"))]
    for path in [*listed, *matrix_files(nx.to_numpy_array(arcs, range(4)))]:
        with pytest.raises(InputError, match=r"one way only.*--layout edges"):
            deadbeat.analyze(graph=path)
        assert is_path(graph(path, layout="edges"))


def test_a_negative_entry_may_mean_no_link():
    for path in matrix_files(2 * ADJACENCY - 1):
        with pytest.raises(InputError, match="is -1, and a negative entry"):
            graph(path)


def test_a_matrix_that_lists_its_zeros_is_asked_about():
    every_pair = text((i, j, ADJACENCY[i, j]) for i in range(4) for j in range(4))
    for content in (MARKET.format(0), every_pair):
        with pytest.raises(InputError, match="listed as 0"):
            graph(content, header="no") if content is every_pair else graph(content)
    assert is_path(graph(MARKET.format(0), layout="edges"))
    assert len(graph(MARKET.format(0), layout="matrix").edges) == 2


def test_a_colon_gives_each_of_two_files_its_own_value():
    saved("p,q,r\n" + text([[5, 1.5, 7]] * 4), "p.csv")
    saved(text([TITLES, *LINES]), "g.csv")
    files = "--positions", "p.csv", "--graph", "g.csv"
    done = command("run", "--engine", "array", *files, "--columns", "q:near,far")
    assert "Used q as the coordinate" in done.stderr
    assert "4 nodes, 3 edges" in done.stderr


def test_variables_go_to_the_file_that_holds_them():
    np.savez("p.npz", x=[1, 2], y=[3, 4])
    links = saved(json.dumps({"Line": LINES, "Bus": [[1]]}), "g.json")
    shared = share_hints(Hints(variable="x,y,Line", header=":no"), "p.npz", links)
    assert shared == (Hints(variable="x,y"), Hints(variable="Line", header="no"))
