"""`deadbeat agent`."""

import asyncio
import random
from typing import Annotated, Any

import numpy as np

from ..agents.call import Call
from ..agents.explanations import error_of, unassured
from ..agents.joining import agent_names, agent_settings
from ..agents.loop_driver import LoopDriver
from ..agents.once import average_once
from ..agents.settings import AgentSettings
from ..errors import InputError
from ..inputs.arguments import whole_number
from ..inputs.positions import PAPER_RANGE, parse_position
from ..strategies.base import Floats
from ..wording import counted
from .agent_options import LIMITS, RECOVERY, Pace, Tolerance, limit_arguments
from .file_options import READING
from .network_options import NETWORK, network_arguments
from .options import Json, option, setting, takes
from .output import say, show, show_json, vector
from .strategy_options import STRATEGY, strategy_arguments

_MOST_VALUES = 1 << 24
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


@takes(NETWORK, STRATEGY, LIMITS, RECOVERY, READING)
def command(
    agents: Agents = None,
    position: Position = None,
    dim: Dim = None,
    name: Name = None,
    count: Count = None,
    settle: Settle = None,
    expect: Expect = None,
    tolerance: Tolerance = None,
    pace: Pace = None,
    json: Json = False,
    **given: Any,
) -> None:
    """Be one agent: find the others, take an index, and print the average."""
    names = agent_names(name, count)
    start = _positions(position, dim, len(names))
    settings = agent_settings(
        {"agents": agents, "settle": settle, "expect": expect, "tolerance": tolerance, "pace": pace}
        | {name: given[name] for name in ("strategy", *RECOVERY)}
        | network_arguments(given)
        | {**strategy_arguments(given), **limit_arguments(given), "dimension": start.shape[1]}
    )
    if len(names) > (settings.agents or len(names)):
        raise InputError(f"--count {count} is more than the swarm's --agents {settings.agents}")
    LoopDriver.check_files(settings, len(names))
    driver = LoopDriver(settings, names, say)
    outcome = asyncio.run(average_once(driver, start, lambda call: _print(call, driver, json)))
    if outcome.failure is not None:
        raise error_of(outcome.failure)
    if not outcome.assured:
        raise unassured(settings, outcome.rounds)


def _positions(position: str | None, dim: int | None, count: int) -> Floats:
    if position is None:
        size = count * (whole_number("dim", dim, 1, _MOST_VALUES // count) or 1)
        # Not NumPy's generator, whose libraries would add megabytes to every agent.
        values = (random.uniform(-PAPER_RANGE, PAPER_RANGE) for _ in range(size))
        return np.fromiter(values, float).reshape(count, -1)
    point = parse_position(position)
    if dim not in (None, len(point)):
        raise InputError(f"--dim is {dim}, but --position has {len(point)}: leave --dim out")
    return np.tile(point, (count, 1))


def _print(call: Call, driver: LoopDriver, json: bool) -> None:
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
            "names": roster.names if roster.size <= _MOST_LISTED else None,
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
