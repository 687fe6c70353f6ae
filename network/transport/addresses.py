"""Addresses, and which of this host's interfaces to use.

A process on several networks cannot know which one a peer shares, so its address names them all:
`10.0.0.5,172.17.0.1:4000`. Whoever dials it finds out which one answers.

The dialler skips hosts that are its own, races a TCP connection to the rest, and uses the first to
accept.
"""

import contextlib
import ipaddress
import re
import socket
import struct
import sys
from functools import lru_cache
from typing import NamedTuple

from ...errors import InputError
from ...wording import option_name

LOOPBACK = "127.0.0.1"
MOST_HOSTS = 16
_SIOCGIFFLAGS, _IFF_RUNNING = 0x8913, 0x40
_HOST = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}")


def split_address(text: str, keyword: str) -> tuple[str, int | None]:
    """Check a HOST or HOST:PORT that a user wrote."""
    host, colon, port = text.strip().removeprefix("tcp://").partition(":")
    port_fits = port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536
    if not _HOST.fullmatch(host) or (colon and not port_fits):
        raise InputError(
            f"{option_name(keyword, text)} is not HOST:PORT, with an IPv4 address or a DNS name"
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
            f"{option_name('peers', text)} has no port: write HOST:PORT, and start that peer with "
            f"{option_name('port')}"
        )
    return ",".join([*others, host]), port


def hosts_and_port(address: str) -> tuple[list[str], int]:
    hosts, _, port = address.rpartition(":")
    return hosts.split(","), int(port)


@lru_cache(maxsize=64)  # asked of every beacon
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
    """The IPv4 addresses of this host that a process uses."""

    bind: str
    """The address to listen on."""
    chosen: list[str]
    """The addresses to advertise and to beacon from."""
    own: frozenset[str]
    """Every address of this host."""
    trouble: str | None = None
    """Why a process that should be on the LAN can reach only its own host for now."""
    ipv6_only: tuple[str, ...] = ()
    """The interfaces that it would use if they had an IPv4 address."""

    @property
    def stays_on_loopback(self) -> bool:
        return is_loopback(self.bind) and self.trouble is None


class _Adapter(NamedTuple):
    """One network interface of this host."""

    name: str
    description: str
    """On Windows, the card's model. Elsewhere it is the name."""
    ipv4: list[str]
    has_ipv6: bool
    """Link-local addresses do not count: an interface has one whatever its network offers."""


def _adapters() -> list[_Adapter]:
    import ifaddr  # it runs a program to find the C library, and loopback does not need it

    found: list[_Adapter] = []
    for adapter in ifaddr.get_adapters(include_unconfigured=True):
        ips = [entry.ip for entry in adapter.ips]
        ipv4 = [ip for ip in ips if isinstance(ip, str)]
        ipv6 = [ipaddress.IPv6Address(ip[0]) for ip in ips if not isinstance(ip, str)]
        has_ipv6 = any(not (ip.is_link_local or ip.is_loopback) for ip in ipv6)
        # ifaddr keeps Windows' name for an interface, such as "Wi-Fi", with its addresses.
        name = adapter.ips[0].nice_name if adapter.ips else adapter.nice_name
        found.append(_Adapter(name, adapter.nice_name, ipv4, has_ipv6))
    return found


def _has_link(name: str) -> bool:
    """False for an unplugged card or an idle Docker bridge, which on Linux keep their addresses."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            reply = fcntl.ioctl(udp, _SIOCGIFFLAGS, struct.pack("40s", name.encode()))
            return bool(struct.unpack_from("16xH", reply)[0] & _IFF_RUNNING)
    return True


def own_address(host: str) -> str | None:
    """`host`, if it is the address of one of this host's interfaces."""
    return host if any(host in adapter.ipv4 for adapter in _adapters()) else None


def choose_interfaces(on_lan: bool, wanted: str | None, *, must_exist: bool = True) -> Interfaces:
    """Read the host's own interfaces. Nothing is contacted, and no host name is looked up.

    An interface that has no address yet is no error, since DHCP may bring one.
    """
    if not on_lan and wanted is None:
        return Interfaces(LOOPBACK, [LOOPBACK], frozenset([LOOPBACK]))
    adapters = _adapters()
    own = frozenset(ip for adapter in adapters for ip in adapter.ipv4)
    named = [each for each in adapters if wanted in (None, each.name, each.description)]
    usable = named or [each for each in adapters if wanted in each.ipv4]
    if wanted is None:
        chosen = [ip for each in usable for ip in each.ipv4 if not is_loopback(ip)][:MOST_HOSTS]
        bind = "0.0.0.0"
    else:
        if must_exist and not usable:
            choices = ", ".join(f"{each.name} ({ip})" for each in adapters for ip in each.ipv4)
            raise InputError(
                f"{option_name('interface', wanted)} is not on this host, which has {choices}"
            )
        chosen = [ip for each in usable for ip in each.ipv4 if named or ip == wanted][:1]
        if not on_lan and not (chosen and is_loopback(chosen[0])):
            raise InputError(needs_lan(option_name("interface", wanted)))
        bind = chosen[0] if chosen else LOOPBACK
    ipv6_only = tuple(each.name for each in usable if each.has_ipv6 and not each.ipv4)
    carriers = [each.name for each in usable if not set(chosen).isdisjoint(each.ipv4)]
    if any(map(_has_link, carriers)):
        return Interfaces(bind, chosen, own, None, ipv6_only)
    where = "this host" if wanted is None else option_name("interface", wanted)
    trouble = only_ipv6(ipv6_only) if ipv6_only else f"{where} has no IPv4 address on any network"
    if carriers:
        trouble += f" (there is no link on {', '.join(carriers)})"
    return Interfaces(bind, chosen or [LOOPBACK], own, trouble, ipv6_only)


def only_ipv6(interfaces: tuple[str, ...]) -> str:
    return (
        f"the network on {', '.join(interfaces)} has only IPv6, and deadbeat needs IPv4: give "
        "each host an IPv4 address there"
    )


def needs_lan(what: str) -> str:
    return (
        f"{what} is beyond loopback, where a process stays unless it has a key: "
        f"give {option_name('key_file')} (see `deadbeat keygen`), or "
        f"{option_name('open', True)} on a network "
        "that you trust"
    )
