"""Tables as people write them, from any file format.

A `Grid` (`grid.py`) holds the cells, in the `Rows` of `rows.py`. `header.py` separates the title,
the header and the data, with the vocabulary in `words.py`. `numbers.py` parses cells.
"""
