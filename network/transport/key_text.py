"""A swarm's key as users hold it: a line of text, often in a file."""

import re
import secrets
from pathlib import Path

from ...errors import InputError
from ...wording import option_name

_SHORTEST_KEY = 16
_LARGEST_FILE = 4096


def new_key() -> str:
    """A fresh swarm key: 256 random bits as text."""
    return secrets.token_hex(32)


def check_key(key: str) -> str:
    key = key.strip()
    if len(key) < _SHORTEST_KEY:
        raise InputError(
            f"the key is shorter than {_SHORTEST_KEY} characters: make one with `deadbeat keygen`"
        )
    return key


def read_key(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        # Windows PowerShell writes UTF-16 for `deadbeat keygen > swarm.key`.
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        if re.fullmatch("[0-9a-f]{64}", str(path)):
            raise InputError(
                f"{option_name('key_file')} takes a file's name, and this looks like a key: "
                "put it in a "
                "file, or in DEADBEAT_KEY"
            ) from None
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        text, data = "", b""
    if len(data) > _LARGEST_FILE or len(text.strip().splitlines()) != 1:
        raise InputError(f"{path} holds no key: make one with `deadbeat keygen --out NEW_FILE`")
    return check_key(text)
