"""How a process reaches its swarm. The descriptions also serve as `--help`."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, SecretStr, field_validator

from ..errors import InputError
from ..settings import ENGINES, Option, Settings
from ..wording import option_name
from .transport.addresses import split_peer
from .transport.key_text import check_key, read_key

PANEL = "Network"


def loopback_advice() -> str:
    return (
        "this process stayed on loopback, within its own account: to reach other hosts or "
        f"accounts, give all of them the same {option_name('key_file')} (see `deadbeat keygen`), "
        f"or {option_name('open', True)}"
    )


class NetworkSettings(Settings):
    """The settings that agents and coordinators have in common."""

    swarm: Annotated[str, Option(PANEL, "NAME")] = Field(
        default="default",
        min_length=1,
        max_length=200,
        description="The swarm's name. Swarms with different names ignore each other.",
    )
    peers: Annotated[tuple[str, ...], Option(PANEL, "HOST:PORT")] = Field(
        default=(),
        description="HOST:PORT of any agent or coordinator of the swarm, for networks that block "
        "multicast. A DNS name may stand for many. Can be repeated.",
    )
    port: Annotated[int | None, Option(PANEL)] = Field(
        default=None,
        ge=1,
        le=65535,
        description="Listen on this TCP port, and beacon on the same UDP port, instead of a free "
        "one. No other port need be open.",
    )
    interface: Annotated[str | None, Option(PANEL, "NAME")] = Field(
        default=None, description="Use only this network interface, by name or address."
    )
    advertise: Annotated[str | None, Option(PANEL, "HOST:PORT")] = Field(
        default=None,
        description="HOST or HOST:PORT at which others reach this process, behind port mapping.",
    )
    key: Annotated[SecretStr | None, Option(python_only=True)] = Field(
        default=None, description="The swarm's secret. It opens the LAN to those who hold it."
    )
    open: Annotated[bool, Option(PANEL)] = Field(
        default=False,
        description="Go on the LAN with no key: anyone there can join, read, or exhaust this "
        "process's memory.",
    )
    multicast: Annotated[bool, Option(python_only=True)] = Field(
        default=True, description="Send and hear beacons."
    )
    timeout: Annotated[float, Option(PANEL, "SECONDS", engines=ENGINES)] = Field(
        default=120.0,
        gt=0,
        le=1e9,
        description="Give up after waiting this many seconds for the swarm to form, or for a "
        "round (default 120).",
    )
    max_frame: Annotated[int, Option(python_only=True)] = Field(
        default=1 << 28,
        ge=1 << 16,
        le=1 << 30,
        description="The largest frame accepted, in bytes. It bounds the memory that one bad "
        "frame can take. Large arrays go in pieces, whatever it is.",
    )

    @field_validator("peers")
    @classmethod
    def _peers_have_ports(cls, peers: tuple[str, ...]) -> tuple[str, ...]:
        for peer in peers:
            split_peer(peer)
        return peers

    @field_validator("key")
    @classmethod
    def _key_is_strong(cls, key: SecretStr | None) -> SecretStr | None:
        return key and SecretStr(check_key(key.get_secret_value()))

    @property
    def on_lan(self) -> bool:
        return self.open or self.key is not None

    @property
    def secret(self) -> str | None:
        return None if self.key is None else self.key.get_secret_value()

    def model_post_init(self, context: Any, /) -> None:
        if self.open and self.key is not None:
            raise InputError(
                f"{option_name('open', True)} means no key, but a key was given too: drop one "
                "of them"
            )


def find_key(key: str | None, key_file: str | Path | None) -> str | None:
    """The key given, else the one in the file given, else the one in DEADBEAT_KEY."""
    if key is not None and key_file is not None:
        raise InputError("give a key or a key file, not both")
    if key_file is not None:
        return read_key(Path(key_file))
    return key if key is not None else os.environ.get("DEADBEAT_KEY") or None
