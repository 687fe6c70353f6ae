"""Makes standard output and error safe to print to, however the process was started."""

import codecs
import io
import os
import sys

_SPELT_OUT = {
    "ρ": "rho",
    "ν": "nu",
    "γ": "gamma",
    "−": "-",
    "–": "-",
    "…": "...",
    "·": "*",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "→": "->",
    "⌈": "ceil(",
    "⌉": ")",
}


def prepare_streams() -> None:
    """For the start of every process of ours."""
    _open_closed_streams()
    _tolerate_any_encoding()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _SPELT_OUT.get(character, escaped), error.start + 1


def _tolerate_any_encoding() -> None:
    """Write ρ as "rho" where the output's encoding lacks it, and any other such as an escape.

    Redirected output on Windows has a legacy code page. It is kept, as its reader expects it.
    """
    codecs.register_error("deadbeat", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="deadbeat")


def _open_closed_streams() -> None:
    """Point standard output and error at the null device, if the process began without them.

    Otherwise printing would fail, and the next file to be opened would take their descriptor.
    """
    for descriptor, name in (1, "stdout"), (2, "stderr"):
        if getattr(sys, name) is None:
            if (null := os.open(os.devnull, os.O_WRONLY)) != descriptor:
                os.dup2(null, descriptor)
                os.close(null)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, "w", encoding="utf-8", closefd=False))
