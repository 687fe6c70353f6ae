"""The natural order of names, in which runs of digits compare as numbers."""

import re

_NUMBER = re.compile("0*([0-9]+)")


def natural(name: str) -> str:
    """A key that sorts "a2" before "a10". Names that differ only in leading zeros tie."""
    # Of two numbers, the one with fewer digits is the smaller. The NUL puts "a1" before "a b".
    return _NUMBER.sub(lambda number: f"\0{len(number[1]):09}{number[1]}", name)
