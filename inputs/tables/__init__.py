"""Tables as people write them, from any file format.

A `Grid` (`grid.py`) holds the `Rows` of `rows.py`, and those the `Cells` of `cells.py`. `header.py`
separates the title, the header and the data, with the vocabulary in `words.py`. `numbers.py` parses
any one cell, and `plain.py` many simple ones at once.
"""
