"""`deadbeat status`."""

from typing import Annotated, Any

from ..agents.errors import listing
from ..errors import SwarmError
from ..network.discovery.survey import survey
from ..network.protocol.messages import RUNNING, Overview
from ..network.settings import PANEL, NetworkSettings, loopback_advice
from ..wording import counted, option_name, visible
from .network_options import NETWORK, network_arguments
from .options import Json, option, takes
from .output import show, show_json

EXAMPLES = """
# Your swarms on this machine
deadbeat status
# The swarms on the LAN that have this key
deadbeat status --key-file swarm.key
"""

_TIMEOUT = 3.0

Swarm = Annotated[
    str | None, option("--swarm", "List only swarms of this name.", panel=PANEL, metavar="NAME")
]
Timeout = Annotated[
    float,
    option(
        "--timeout", "Give up if no swarm answers in this time.", panel=PANEL, metavar="SECONDS"
    ),
]


@takes({name: each for name, each in NETWORK.items() if name not in ("swarm", "timeout")})
def command(
    swarm: Swarm = None, timeout: Timeout = _TIMEOUT, json: Json = False, **given: Any
) -> None:
    settings = NetworkSettings.of(**network_arguments(given | {"swarm": swarm, "timeout": timeout}))
    overviews, troubles = survey(settings, swarm)
    if json:
        show_json({"swarms": [_as_json(each) for each in overviews]})
    elif overviews:
        show("\n".join(map(_as_text, overviews)))
    if not overviews:
        raise _none_found(settings, swarm, troubles)


def _as_json(overview: Overview) -> dict[str, Any]:
    return {
        "swarm": overview.swarm,
        "formed": overview.leader.rank == RUNNING,
        "agents": overview.agents,
        "wanted": overview.wanted,
        "names": overview.names if len(overview.names) == overview.agents else None,
        "calls": overview.calls,
        "waiting": overview.waiting,
        "leader": overview.leader.address,
    }


def _as_text(overview: Overview) -> str:
    state = f"{counted(overview.agents, 'agent')}, {counted(overview.calls, 'call')} finished"
    waiting = listing(overview.waiting)
    if overview.leader.rank != RUNNING:
        state = f"forming, with {counted(overview.agents, 'agent')} so far"
        if (overview.wanted or 0) > overview.agents:
            waiting = f"{(overview.wanted or 0) - overview.agents:,} more"
    lines = [
        f"{overview.swarm}: {state}, led from {overview.leader.address}",
        f"  agents   {listing(overview.names)}",
    ]
    if waiting:
        lines.append(f"  waiting  for {waiting}")
    return "\n".join(map(visible, lines))


def _none_found(settings: NetworkSettings, swarm: str | None, troubles: list[str]) -> SwarmError:
    notes = [*troubles]
    if not settings.on_lan:
        notes.append(loopback_advice())
    elif not settings.peers:
        notes.append(
            f"if the network drops multicast, give {option_name('peers')} an agent's HOST:PORT"
        )
    notes.append(f"agents do not answer if they have another key, or {option_name('max_traffic')}")
    which = "no swarm" if swarm is None else f"no swarm named {swarm!r}"
    return SwarmError("\n  ".join([f"{which} answered in {settings.timeout:g} s", *notes]))
