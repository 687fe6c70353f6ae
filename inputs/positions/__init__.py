"""Starting positions, as an array with one row for each agent.

`arrays.py` checks values from Python and the command line, and is all that an agent loads.
`file.py` reads a file, and asks `columns.py` which columns of a table are coordinates. The
rules for the words of a header are in `titles.py`, and those for a table
that has none in `headerless.py`.
"""
