"""Reading CSV files, beside numpy.loadtxt and NetworkX. All times are the processor's."""

import time
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np

from deadbeat.inputs.graphs.load import read_graphs
from deadbeat.inputs.positions.file import read_positions

REPEATS = 5


def _in_turns(ours, theirs, agree):
    """Median seconds for each reader. `agree` compares what they returned."""
    samples = []
    for _ in range(REPEATS):
        began = time.process_time()
        read = ours()
        between = time.process_time()
        expected = theirs()
        samples.append((between - began, time.process_time() - between))
        if not agree(read, expected):
            raise SystemExit("the two readers disagree")
        del read, expected
    return [median(column) for column in zip(*samples, strict=True)]


def positions(folder, agents=1_000_000, number_format="%.17g"):
    """Seconds for (deadbeat, numpy.loadtxt) on a table of x and y."""
    path = Path(folder, "positions.csv")
    values = np.random.default_rng(0).uniform(-50, 50, (agents, 2))
    np.savetxt(path, values, number_format, ",", header="x,y", comments="")
    return _in_turns(
        lambda: read_positions(path).values,
        lambda: np.loadtxt(path, delimiter=",", skiprows=1),
        np.array_equal,
    )


def edges(folder, count=100_000, prefix=""):
    """Seconds for (deadbeat, read_edgelist). A prefix turns the numbers into names."""
    path = Path(folder, "edges.csv")
    graph = nx.gnm_random_graph(count // 5, count, seed=0)
    path.write_text("".join(f"{prefix}{u},{prefix}{v}\n" for u, v in graph.edges))
    del graph
    return _in_turns(
        lambda: read_graphs(path, matrix=False)[0],
        lambda: nx.read_edgelist(path, delimiter=","),
        _same_edges,
    )


def _same_edges(read, expected):
    names = list(map(str, read.labels))
    ends = zip(read.senders.tolist(), read.readers.tolist(), strict=True)
    is_complete = len(read.senders) == 2 * expected.number_of_edges()
    return is_complete and all(expected.has_edge(names[u], names[v]) for u, v in ends)
