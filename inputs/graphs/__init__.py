"""Matrices and graphs.

`arguments.py` takes whatever the user passed, and calls `load.py` if it is a path, or else
`objects.py`. Every reader returns the `WeightedGraph` of `model.py`, most of them by way of the
`EdgeList` of `edge_list.py`. `links.py` says which entries are the links of a graph without
weights, and `pairing.py` matches the nodes to named positions.
"""
