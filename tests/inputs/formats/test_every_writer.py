"""What NetworkX, pandas, NumPy and SciPy write is read back equal, or refused with its cause."""

import itertools
import json
import re
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from files import dense

from deadbeat.errors import InputError
from deadbeat.inputs.formats.hints import Hints
from deadbeat.inputs.graphs.load import read_graphs
from deadbeat.inputs.positions.file import read_positions

SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 15))]
NAMES = ["ada", "bo", "cy", "dee", "eli", "flo", "gus", "hal", "ida"]
NAMINGS = [None, NAMES, [f"n{i}" for i in range(9, 18)]]


def as_json(convert):
    return lambda value, path: Path(path).write_text(json.dumps(convert(value)))


def frame_writer(method, **options):
    return lambda frame, path: getattr(frame, method)(path, **options)


# By file name: the writer, and a pattern for its refusal if it may be refused.
FRAME_WRITERS = {
    "default.csv": (frame_writer("to_csv"), None),
    "tabs.csv": (frame_writer("to_csv", sep="\t"), None),
    "no-index.csv": (frame_writer("to_csv", index=False), "--header|--layout"),
    "bare.csv": (frame_writer("to_csv", index=False, header=False), None),
    "default.xlsx": (frame_writer("to_excel"), None),
    "no-index.xlsx": (frame_writer("to_excel", index=False), "--header|--layout"),
    "default.json": (frame_writer("to_json"), "--orient"),
    "index.json": (frame_writer("to_json", orient="index"), "--orient"),
    **{
        f"{orient}.json": (frame_writer("to_json", orient=orient), None)
        for orient in ("records", "split", "table", "values")
    },
    "lines.json": (frame_writer("to_json", orient="records", lines=True), None),
    "string.txt": (frame_writer("to_string"), None),
    "page.html": (frame_writer("to_html"), "web page"),
    "table.xml": (lambda f, p: f.rename(columns="c{}".format).to_xml(p, parser="etree"), "XML"),
    "table.tex": (frame_writer("to_latex"), "not read"),
    "frame.pkl": (frame_writer("to_pickle"), "pickle"),
    "frame.dta": (frame_writer("to_stata"), "binary data"),
}
ARRAY_WRITERS = {
    "a.txt": (lambda a, p: np.savetxt(p, a), None),
    "a.csv": (lambda a, p: np.savetxt(p, a, delimiter=","), None),
    "a.txt.gz": (lambda a, p: np.savetxt(p, a), None),
    "a.npy": (lambda a, p: np.save(p, a), None),
    "a.npz": (lambda a, p: np.savez(p, a), None),
    "packed.npz": (lambda a, p: np.savez_compressed(p, data=a, dt=0.1), None),
    "a.pkl": (lambda a, p: a.dump(p), "pickle"),
    "a.bin": (lambda a, p: a.tofile(p), "binary data"),
    "v4.mat": (lambda a, p: scipy.io.savemat(p, {"A": a}, format="4"), None),
    "v5.mat": (lambda a, p: scipy.io.savemat(p, {"A": a, "n": 3, "note": "text"}), None),
    "v7.mat": (lambda a, p: scipy.io.savemat(p, {"s": {"A": a}}, do_compression=True), None),
    "dense.mtx": (lambda a, p: scipy.io.mmwrite(p, a), "Matrix Market|must be square"),
}
SPARSE_WRITERS = {
    **{
        f"{kind}.npz": (lambda s, p, kind=kind: scipy.sparse.save_npz(p, s.asformat(kind)), None)
        for kind in ("csr", "csc", "coo", "bsr", "dia")
    },
    "sparse.mat": (lambda s, p: scipy.io.savemat(p, {"W": s}), None),
    "sparse4.mat": (lambda s, p: scipy.io.savemat(p, {"W": s}, format="4"), None),
    "sparse.mtx": (lambda s, p: scipy.io.mmwrite(p, s), None),
    "sparse.hb": (lambda s, p: scipy.io.hb_write(p, s), "line 2"),
}
GRAPH_WRITERS = {
    "g.edgelist": (nx.write_edgelist, None),
    "bare.txt": (lambda g, p: nx.write_edgelist(g, p, data=False), None),
    "weighted.txt": (nx.write_weighted_edgelist, None),
    "lists.txt": (nx.write_adjlist, None),
    "multiline.txt": (nx.write_multiline_adjlist, "not read"),
    "gml.txt": (nx.write_gml, None),
    "pajek.txt": (nx.write_pajek, None),
    "graphml.txt": (nx.write_graphml_xml, None),
    "gexf.txt": (nx.write_gexf, "GEXF"),
    "graph6.txt": (nx.write_graph6, "not read"),
    "sparse6.txt": (nx.write_sparse6, "not read"),
    "latex.txt": (nx.write_latex, "not read"),
    "drawing.txt": (nx.write_network_text, "line|neither a square"),
    "node-link.json": (as_json(nx.node_link_data), None),
    "adjacency.json": (as_json(nx.adjacency_data), None),
    "cytoscape.json": (as_json(nx.cytoscape_data), None),
    "tree.json": (as_json(lambda g: nx.tree_data(nx.bfs_tree(g, min(g)), min(g))), "tree"),
    "lists.json": (as_json(nx.to_dict_of_lists), "--layout neighbours"),
    "dicts.json": (as_json(nx.to_dict_of_dicts), None),
}


def check(writers, value, read, faults, context):
    """`read` gives None if a file holds what was written, and else what it holds."""
    for name, (write, refusal) in writers.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            write(value, name)
        try:
            if (wrong := read(name)) is not None:
                faults.append(f"{context} {name} is misread as {wrong!r:.200}")
        except InputError as error:
            if not (refusal and re.search(refusal, str(error))):
                faults.append(f"{context} {error}")


def difference(found, expected):
    is_equal = found.shape == expected.shape and np.allclose(found, expected, rtol=0, atol=1e-12)
    return None if is_equal else found.tolist()


@pytest.mark.parametrize("seed", SEEDS)
def test_positions(seed):
    random, faults = np.random.default_rng(seed), []
    agents, dim = random.integers(4, 10), 1 + seed % 3
    values = (random.integers(-9999, 9999, (agents, dim)) + 0.5) / 100

    def read(name):
        return difference(read_positions(name).values, values)

    check(ARRAY_WRITERS, values, read, faults, "array")
    titles = [None, list("xyz")[:dim], ["east", "north", "up"][:dim]]
    for columns, index in itertools.product(titles, NAMINGS[:2]):
        frame = pd.DataFrame(values, index and index[:agents], columns)
        check(FRAME_WRITERS, frame, read, faults, f"{columns} {index and index[0]}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("seed", SEEDS)
def test_matrices(seed):
    random, faults = np.random.default_rng(seed), []
    size = 3 + seed % 5
    values = random.multinomial(16, random.dirichlet(np.ones(size)), size) / 16

    def read(name):
        (found,) = read_graphs(name, matrix=True)
        return difference(dense(found), values)

    check(ARRAY_WRITERS, values, read, faults, "array")
    check(SPARSE_WRITERS, scipy.sparse.csc_array(values), read, faults, "sparse")
    for names in NAMINGS:
        labels = names and names[:size]
        check(FRAME_WRITERS, pd.DataFrame(values, labels, labels), read, faults, labels)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("seed", SEEDS)
def test_graphs(seed):
    random, faults = np.random.default_rng(seed), []
    size, names = random.integers(6, 10), NAMINGS[seed % 3]
    graph = nx.connected_watts_strogatz_graph(size, 4, 0.5, seed=seed)
    graph = nx.relabel_nodes(graph, dict(enumerate(names or ())))
    if seed % 2:
        weights = random.integers(1, 16, len(graph.edges)) / 16
        nx.set_edge_attributes(
            graph, dict(zip(graph.edges, weights.tolist(), strict=True)), "weight"
        )
    edges = {*graph.edges, *((v, u) for u, v in graph.edges)}

    def read(name):
        (found,) = read_graphs(name, matrix=False)
        ends = zip(found.senders, found.readers, strict=True)
        listed = {(found.labels[u], found.labels[v]) for u, v in ends}
        return (
            None
            if listed == edges and set(found.labels) == set(graph)
            else sorted(map(str, listed))
        )

    check(GRAPH_WRITERS, graph, read, faults, "graph")
    frame = nx.to_pandas_edgelist(graph)
    check(FRAME_WRITERS, frame, read, faults, "source, target")
    for titles in (["a", "b", "c"], range(3)):
        renamed = frame.set_axis(titles[: frame.shape[1]], axis=1)
        writers = dict(FRAME_WRITERS)
        if names is None and list(renamed) == [0, 1]:
            # Without an index, the header 0,1 is an edge in every respect. See test_advice.py.
            del writers["no-index.csv"], writers["no-index.xlsx"]
        check(writers, renamed, read, faults, titles)
    if names is None:
        check(FRAME_WRITERS, nx.to_pandas_adjacency(graph), read, faults, "adjacency")
        check(ARRAY_WRITERS, frame.to_numpy(float), read, faults, "array")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("seed", SEEDS)
def test_weighted_arcs_as_a_matrix(seed):
    random, faults = np.random.default_rng(seed), []
    values = random.multinomial(16, np.ones(5) / 5, 5) / 16 * [1, 1, 1, 1, 2**-20]
    arcs = nx.from_numpy_array(values.T, create_using=nx.DiGraph)

    def read(name):
        hints = Hints(layout="arcs") if name in ("g.edgelist", "weighted.txt") else None
        (found,) = read_graphs(name, hints, matrix=True)
        return difference(dense(found), values)

    kept = r"edgelist|weighted|gml|pajek|graphml|link|adjacency|cyto|dicts"
    writers = {name: each for name, each in GRAPH_WRITERS.items() if re.search(kept, name)}
    check(writers, arcs, read, faults, "arcs")
    assert not faults, "\n".join(faults)
