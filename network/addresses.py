"""Addresses, and which of this host's interfaces to use.

A process on several networks cannot know which one a peer shares, so its address names them all:
`10.0.0.5,172.17.0.1:4000`. Whoever dials it finds out which one answers.
"""

import ipaddress
import re
import socket
from typing import NamedTuple

import ifaddr

from ..errors import InputError
from ..wording import named

LOOPBACK = "127.0.0.1"
MOST_HOSTS = 16
_HOST = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}")


def split_address(text: str, keyword: str) -> tuple[str, int | None]:
    """Check a HOST or HOST:PORT that a user wrote."""
    host, colon, port = text.strip().removeprefix("tcp://").partition(":")
    port_fits = port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536
    if not _HOST.fullmatch(host) or (colon and not port_fits):
        raise InputError(
            f"{named(keyword, text)} is not HOST:PORT, with an IPv4 address or a DNS name"
        )
    return host, int(port) if colon else None


def split_peer(text: str) -> tuple[str, int]:
    """Check a --peer. It may name several interfaces, as the address that a process prints does."""
    *others, last = text.strip().split(",")
    if len(others) >= MOST_HOSTS or not all(map(is_numeric, [*others, last.partition(":")[0]])):
        others, last = list[str](), text
    host, port = split_address(last, "peers")
    if port is None:
        raise InputError(
            f"{named('peers', text)} has no port: write HOST:PORT, and start that peer with "
            f"{named('port')}"
        )
    return ",".join([*others, host]), port


def hosts_and_port(address: str) -> tuple[list[str], int]:
    hosts, _, port = address.rpartition(":")
    return hosts.split(","), int(port)


def is_loopback(host: str) -> bool:
    return host.startswith("127.") and is_numeric(host)


def is_numeric(host: str) -> bool:
    try:
        ipaddress.IPv4Address(host)
    except ValueError:
        return False
    return True


def is_name(host: str) -> bool:
    return not all(map(is_numeric, host.split(",")))


def resolve(host: str) -> list[str]:
    """Every IPv4 address of a name, in order. None yet is no error: a peer may start later."""
    if not is_name(host):
        return [host]
    try:
        found = socket.getaddrinfo(host, None, socket.AF_INET, socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted({str(entry[4][0]) for entry in found}, key=socket.inet_aton)


class Interfaces(NamedTuple):
    bind: str
    chosen: list[str]
    """The addresses to advertise and to beacon from."""
    own: frozenset[str]


def _adapters() -> list[tuple[str, str]]:
    return [
        (adapter.nice_name, entry.ip)
        for adapter in ifaddr.get_adapters()
        for entry in adapter.ips
        if isinstance(entry.ip, str)
    ]


def own_address(host: str) -> str | None:
    """`host`, if it is the address of one of this host's interfaces."""
    return host if any(host == ip for _, ip in _adapters()) else None


def choose_interfaces(on_lan: bool, wanted: str | None) -> Interfaces:
    """Read the host's own interfaces. Nothing is contacted, and no host name is looked up."""
    if not on_lan and wanted is None:
        return Interfaces(LOOPBACK, [LOOPBACK], frozenset([LOOPBACK]))
    found = _adapters()
    own = frozenset(ip for _, ip in found)
    if wanted is None:
        outward = [ip for _, ip in found if not is_loopback(ip)][:MOST_HOSTS]
        return Interfaces("0.0.0.0", outward or [LOOPBACK], own)
    matches = [ip for name, ip in found if wanted in (name, ip)]
    if not matches:
        choices = ", ".join(f"{name} ({ip})" for name, ip in found)
        raise InputError(f"{named('interface', wanted)} is not on this host, which has {choices}")
    if not on_lan and not is_loopback(matches[0]):
        raise InputError(needs_lan(named("interface", wanted)))
    return Interfaces(matches[0], matches[:1], own)


def needs_lan(what: str) -> str:
    return (
        f"{what} is beyond loopback, where a process stays unless it has a key: "
        f"give {named('key_file')} (see `deadbeat keygen`), or {named('open', True)} on a network "
        "that you trust"
    )
