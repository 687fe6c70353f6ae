"""`deadbeat keygen`."""

import os
from pathlib import Path
from typing import Annotated

from ..errors import InputError
from ..network.transport.key_text import new_key
from .options import Json, option
from .output import say, show, show_json

EXAMPLES = """
# Then copy the file to each host, and give it as --key-file
deadbeat keygen --out swarm.key
"""

KeyOut = Annotated[
    Path | None,
    option("--out", "Write the key to a new file that only you can read.", metavar="FILE"),
]


def command(out: KeyOut = None, json: Json = False) -> None:
    key = new_key()
    if out is None:
        return show_json({"key": key}) if json else show(key)
    try:
        with open(os.open(out, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(key + "\n")
    except OSError as error:
        raise InputError(f"cannot write the key to {out}: {error.strerror}") from None
    return show_json({"file": str(out)}) if json else say(f"wrote {out}")
