"""`deadbeat agent`."""

import random
from typing import Annotated, Any

import numpy as np

from ..agents.errors import error_of, inexact
from ..agents.given import Given
from ..agents.notices import Notice
from ..agents.options import agent_names, agent_settings, given_by
from ..agents.rounds.call import Call
from ..agents.runtime.ending import Ending
from ..agents.runtime.one_average import average_once
from ..agents.runtime.program_globals import keep_until_exit
from ..agents.runtime.socket_driver import SocketDriver
from ..agents.settings import AgentSettings
from ..errors import DeadbeatError, InputError
from ..inputs.arguments import whole_number
from ..inputs.positions.arrays import PAPER_RANGE, parse_position
from ..network.protocol.returns import as_json, error_text
from ..strategies.base import Floats
from ..wording import counted
from .agent_options import AGENT, LIMITS
from .file_options import READING
from .network_options import NETWORK, network_arguments
from .options import Json, option, takes, values_of
from .output import say, show, show_json, vector
from .program_options import PROGRAM, Vectorized, results_alone
from .strategy_options import STRATEGY, strategy_arguments

EXAMPLES = """
# In two terminals. Both print the mean, 2.5
deadbeat agent --agents 2 --position 1
deadbeat agent --agents 2 --position 4
# One of five on a LAN, all with the same key
deadbeat agent --agents 5 --position 1.5,2 --key-file swarm.key
"""

_MOST_VALUES = 1 << 24
_MOST_LISTED = 1000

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
_FOLLOW_NEIGHBOURS = "deadbeat.engines.follow_neighbours:follow_neighbours"
Count = Annotated[int | None, option("--count", "Host this many agents in this process.")]
Seed = Annotated[
    int | None,
    option("--seed", "Make agent.random repeatable, and with --name a random position too."),
]


@takes(NETWORK, STRATEGY, LIMITS, AGENT, READING)
def command(
    position: Position = None,
    program: Annotated[str | None, PROGRAM] = None,
    dim: Dim = None,
    name: Name = None,
    count: Count = None,
    vectorized: Vectorized = False,
    seed: Seed = None,
    json: Json = False,
    **given: Any,
) -> None:
    names = agent_names(name, count)
    if program is None and given["radius"] is not None:
        program, vectorized = _FOLLOW_NEIGHBOURS, True
    draws = random.Random(f"{seed} {name}" if seed is not None and name else None)
    start = _positions(position, dim, len(names), draws)
    options = (
        network_arguments(given)
        | values_of({**AGENT, **LIMITS}, given)
        | {**strategy_arguments(given), "strategy": given["strategy"], "seed": seed}
        | {"dimension": start.shape[1] if program is None else None}
    )
    for_program = given_by(options)._replace(vectorized=vectorized)
    settings = agent_settings(options)
    if len(names) > (settings.agents or len(names)):
        raise InputError(f"--count {count} is more than the swarm's --agents {settings.agents}")
    if program is not None:
        start = start if vectorized else start[0]
        return _run_program(program, settings, names, start, for_program, json)
    if vectorized:
        raise InputError("--vectorized is for a --program: give one")
    SocketDriver.check_files(settings, len(names))
    driver = SocketDriver(settings, names, _say)
    outcome = average_once(driver, start, lambda call: _print(call, driver, json))
    if outcome.failure is not None:
        raise error_of(outcome.failure)
    if not outcome.is_exact:
        raise inexact(settings, outcome.rounds)


def _say(notice: Notice) -> None:
    say(notice.text)


def _run_program(
    text: str, settings: AgentSettings, names: list[str], position: Floats, given: Given, json: bool
) -> None:
    import asyncio

    from ..agents.runtime.asyncio_driver import AsyncioDriver
    from ..agents.runtime.main import run_programs
    from ..inputs.program import choose_program

    if len(names) > 1 and not given.vectorized:
        raise InputError(
            "--count is for one average, or a program with --vectorized: otherwise start a process "
            "for each agent"
        )
    endings: list[Ending] = []
    try:
        with results_alone(json):
            function = choose_program(text).function
            keep_until_exit(function)
            driver = AsyncioDriver.open(settings, names, _say)
            asyncio.run(run_programs([(function, driver, position, given)], endings.append))
    finally:
        for ending in endings:  # even if a signal came while the agent was leaving
            _print_ending(ending, json)
    if isinstance(error := endings[0].error, DeadbeatError):
        raise error
    if error is not None:
        raise DeadbeatError(f"the program raised {error_text(error)}")


def _print_ending(ending: Ending, json: bool) -> None:
    name, error = ending.name, ending.error
    if ending.trace:
        say(ending.trace)
    values = dict(ending.items()) if error is None else {}
    if json:
        failures = {} if error is None else dict.fromkeys(ending.names, error_text(error))
        returns = {each: as_json(value) for each, value in values.items()}
        return show_json({"name": name, "returns": returns, "failures": failures})
    for each, value in values.items():
        show(f"agent {each} returned {value}")


def _positions(position: str | None, dim: int | None, count: int, draws: random.Random) -> Floats:
    if position is None:
        size = count * (whole_number("dim", dim, 1, _MOST_VALUES // count) or 1)
        # Not NumPy's generator, whose libraries would add megabytes to every agent.
        values = (draws.uniform(-PAPER_RANGE, PAPER_RANGE) for _ in range(size))
        return np.fromiter(values, float).reshape(count, -1)
    point = parse_position(position)
    if dim not in (None, len(point)):
        raise InputError(f"--dim is {dim}, but --position has {len(point)}: leave --dim out")
    return np.tile(point, (count, 1))


def _print(call: Call, driver: SocketDriver, json: bool) -> None:
    """Print each agent's result. It is called the mean only if the strategy guarantees that."""
    outcome = call.outcome
    assert outcome is not None
    communicator, sent = outcome.communicator, call.messages_sent()
    roster = communicator.roster
    for row, index in enumerate(communicator.indices.tolist()):
        value = outcome.values[row].tolist()
        line: dict[str, Any] = {
            "index": index,
            "agents": roster.size,
            "reads_from": communicator.strategy.reads_from(index),
            "roster": roster.digest,
            "mean": value if outcome.is_exact else None,
            "rounds": outcome.rounds,
            "messages_sent": int(sent[row]),
            "name": roster.names[index],
            "names": roster.names if roster.size <= _MOST_LISTED else None,
            "start": call.values[row].tolist(),
            "position": value if np.isfinite(value).all() else None,
            "control_sent": driver.node.ledger.sent_by_kind() if row == 0 else None,
        }
        if json:
            show_json(line)
            continue
        what = "mean" if outcome.is_exact else "stopped at"
        shown = vector(value, float(np.abs(call.values[row]).max()) / 1000)
        show(
            f"{roster.describe(index)} of {roster.size}: {what} "
            f"{shown} after {counted(outcome.rounds, 'round')}, reading from "
            f"{', '.join(map(str, line['reads_from'])) or 'nobody'}"
        )
