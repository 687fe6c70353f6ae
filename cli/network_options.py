"""The options by which `agent` and `coordinator` reach their swarm."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from ..network.settings import NetworkSettings, find_key
from .options import Group, option, setting

_PANEL = "Network"


def _setting(field: str, metavar: str | None = None) -> Any:
    return setting(NetworkSettings, field, panel=_PANEL, metavar=metavar)


NETWORK: Group = {
    "swarm": Annotated[str | None, _setting("swarm", "NAME")],
    "peer": Annotated[
        list[str] | None,
        option(
            "--peer",
            NetworkSettings.model_fields["peers"].description or "",
            panel=_PANEL,
            metavar="HOST:PORT",
        ),
    ],
    "port": Annotated[int | None, _setting("port")],
    "interface": Annotated[str | None, _setting("interface", "NAME")],
    "advertise": Annotated[str | None, _setting("advertise", "HOST:PORT")],
    "key_file": Annotated[
        Path | None,
        option(
            "--key-file",
            "The swarm's key, from `deadbeat keygen`; or put the key itself in DEADBEAT_KEY. With "
            "neither a key nor --open, nothing leaves loopback.",
            panel=_PANEL,
            metavar="FILE",
        ),
    ],
    "open": Annotated[bool, _setting("open", "")],
    "timeout": Annotated[float | None, _setting("timeout", "SECONDS")],
}


def network_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `NetworkSettings`, from the options NETWORK."""
    names = ("swarm", "port", "interface", "advertise", "open", "timeout")
    found = {"peers": given["peer"], "key": find_key(None, given["key_file"])}
    return {name: given[name] for name in names} | found
