"""File formats, whatever the data in them means.

`source.py` opens a file, asks `identify.py` for its format, and calls the parser for that, which is
one of the other modules. For text tables that is `delimited.py`, with `delimiters.py` and
`lines.py`. `hints.py` holds the user's options, and `size_limits.py` the limits.
"""
