"""`deadbeat agent`."""

import asyncio
from typing import Annotated, Any

import numpy as np

from ..agents.call import Call
from ..agents.driver import Driver
from ..agents.explanations import error_of, unassured
from ..agents.joining import agent_names, agent_settings
from ..agents.once import average_once
from ..agents.settings import AgentSettings
from ..errors import InputError
from ..inputs.positions import parse_position
from ..strategies.base import Floats
from . import agent_options as a
from . import network_options as n
from .file_options import Decimal, Delimiter, Encoding, Header, Layout, Sheet
from .options import Json, option, setting
from .output import counted, say, show, show_json, vector
from .strategy_options import (
    Base,
    Degree,
    Generators,
    Graph,
    Group,
    Matrix,
    StrategyName,
    strategy_arguments,
)

_RANGE = 50.0
_MOST_LISTED = 1000

Agents = Annotated[int | None, setting(AgentSettings, "agents")]
Settle = Annotated[float | None, setting(AgentSettings, "settle", metavar="SECONDS")]
Expect = Annotated[int | None, setting(AgentSettings, "expect")]
Position = Annotated[
    str | None,
    option(
        "--position", "Where this agent starts: 1.5,2. Default: random in [-50, 50].", metavar="X,Y"
    ),
]
Dim = Annotated[int | None, option("--dim", "Coordinates of a random position (default 1).")]
Name = Annotated[
    str | None,
    option(
        "--name", "Agents take their indices in the natural order of their names.", metavar="NAME"
    ),
]
Count = Annotated[int | None, option("--count", "Host this many agents in this process.")]


def command(
    agents: Agents = None,
    position: Position = None,
    dim: Dim = None,
    name: Name = None,
    count: Count = None,
    settle: Settle = None,
    expect: Expect = None,
    tolerance: a.Tolerance = None,
    pace: a.Pace = None,
    json: Json = False,
    swarm: n.Swarm = None,
    peer: n.Peer = None,
    port: n.Port = None,
    interface: n.Interface = None,
    advertise: n.Advertise = None,
    key_file: n.KeyFile = None,
    open: n.Open = False,
    timeout: n.Timeout = None,
    strategy: StrategyName = None,
    degree: Degree = None,
    base: Base = None,
    matrix: Matrix = None,
    graph: Graph = None,
    group: Group = None,
    generators: Generators = None,
    max_rounds: a.MaxRounds = None,
    max_messages: a.MaxMessages = None,
    max_bytes: a.MaxBytes = None,
    max_degree: a.MaxDegree = None,
    max_traffic: a.MaxTraffic = None,
    min_agents: a.MinAgents = None,
    patience: a.Patience = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
    layout: Layout = None,
) -> None:
    """Be one agent: find the others, take an index, and print the average."""
    given = locals()
    names = agent_names(name, count)
    start = _positions(position, dim, len(names))
    plain = (
        "agents",
        "settle",
        "expect",
        "tolerance",
        "pace",
        "strategy",
        "min_agents",
        "patience",
    )
    settings = agent_settings(
        {key: given[key] for key in plain}
        | n.network_arguments(given)
        | {**strategy_arguments(given), **a.limit_arguments(given), "dimension": start.shape[1]}
    )
    if len(names) > (settings.agents or len(names)):
        raise InputError(f"--count {count} is more than the swarm's --agents {settings.agents}")
    Driver.check_files(settings, len(names))
    driver = Driver(settings, names, say)
    outcome = asyncio.run(average_once(driver, start, lambda call: _print(call, driver, json)))
    if outcome.failure is not None:
        raise error_of(outcome.failure)
    if not outcome.assured:
        raise unassured(settings, outcome.rounds)


def _positions(position: str | None, dim: int | None, count: int) -> Floats:
    if position is None:
        if dim is not None and not 1 <= dim * count <= 1 << 24:
            raise InputError(f"--dim must be from 1 to {(1 << 24) // count}, not {dim}")
        return np.random.default_rng().uniform(-_RANGE, _RANGE, (count, dim or 1))
    point = parse_position(position)
    if dim not in (None, len(point)):
        raise InputError(f"--dim is {dim}, but --position has {len(point)}: leave --dim out")
    return np.tile(point, (count, 1))


def _print(call: Call, driver: Driver, json: bool) -> None:
    """A position that is not the mean is never printed as one."""
    outcome = call.outcome
    assert outcome is not None
    seat, sent = outcome.seat, call.messages_sent()
    roster = seat.roster
    for row, index in enumerate(seat.indices.tolist()):
        value = outcome.values[row].tolist()
        line: dict[str, Any] = {
            "index": index,
            "agents": roster.size,
            "reads_from": seat.strategy.reads_from(index),
            "roster": roster.digest,
            "mean": value if outcome.assured else None,
            "rounds": outcome.rounds,
            "messages_sent": int(sent[row]),
            "name": roster.names[index],
            "members": roster.names if roster.size <= _MOST_LISTED else None,
            "start": call.values[row].tolist(),
            "position": value if np.isfinite(value).all() else None,
            "control_sent": driver.node.post.ledger.sent_by_kind() if row == 0 else None,
        }
        if json:
            show_json(line)
            continue
        what = "mean" if outcome.assured else "stopped at"
        shown = vector(value, float(np.abs(call.values[row]).max()) / 1000)
        show(
            f"{roster.describe(index)} of {roster.size}: {what} "
            f"{shown} after {counted(outcome.rounds, 'round')}, reading from "
            f"{', '.join(map(str, line['reads_from'])) or 'nobody'}"
        )
