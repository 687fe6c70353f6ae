"""The options by which `agent` and `coordinator` reach their swarm."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from ..network.settings import NetworkSettings, find_key
from .options import option, setting

_PANEL = "Network"


def _setting(field: str, metavar: str | None = None) -> Any:
    return setting(NetworkSettings, field, panel=_PANEL, metavar=metavar)


Swarm = Annotated[str | None, _setting("swarm", "NAME")]
Peer = Annotated[
    list[str] | None,
    option(
        "--peer",
        NetworkSettings.model_fields["peers"].description or "",
        panel=_PANEL,
        metavar="HOST:PORT",
    ),
]
Port = Annotated[int | None, _setting("port")]
Interface = Annotated[str | None, _setting("interface", "NAME")]
Advertise = Annotated[str | None, _setting("advertise", "HOST:PORT")]
KeyFile = Annotated[
    Path | None,
    option(
        "--key-file",
        "The swarm's key, from `deadbeat keygen`; or put the key itself in DEADBEAT_KEY. With "
        "neither a key nor --open, nothing leaves loopback.",
        panel=_PANEL,
        metavar="FILE",
    ),
]
Open = Annotated[bool, _setting("open")]
Timeout = Annotated[float | None, _setting("timeout", "SECONDS")]


def network_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `NetworkSettings`, picked from a command's `locals()`."""
    names = ("swarm", "port", "interface", "advertise", "open", "timeout")
    found = {"peers": given["peer"], "key": find_key(None, given["key_file"])}
    return {name: given[name] for name in names} | found
