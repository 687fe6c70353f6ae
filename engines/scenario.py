"""What goes wrong in a run: delay and loss on the network, and faults at a set time or round."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired, Self, TypedDict, cast

from pydantic import Field, ValidationError, model_validator

from ..coordinator.verify.names import listed
from ..errors import InputError
from ..settings import AGENT_ENGINES, Option, Settings
from ..wording import counted, option_name
from .delays import is_one_number, link_delays

_Seconds = Annotated[float, Field(ge=0, le=1e6)]
_Chance = Annotated[float, Field(ge=0, le=1)]
_Row = Annotated[int, Field(ge=0)]
VIRTUAL_PANEL = "Faults on the virtual engine"
_SIMULATED = ("virtual", "array")
_IN_SECONDS = Option(VIRTUAL_PANEL, "SECONDS", engines=("virtual",))
_AS_CHANCE = Option(VIRTUAL_PANEL, "CHANCE", engines=("virtual",))


class Fault(Settings):
    """A fault, injected at a `time` in seconds or just before its agent sends a `round`.

    Rounds count from 1. For a fault after the agent has its result, give the last round plus one.
    In a program, the rounds of all the agent's calls count, one for each mix or exchange.
    Agents are held by their row in the positions, from 0.
    """

    time: _Seconds | None = None
    round: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _has_one_trigger(self) -> Self:
        if (self.time is None) == (self.round is None):
            raise ValueError("give a time or a round, not both or neither")
        return self

    @property
    def rows(self) -> tuple[int, ...]:
        """Every agent that it names. `round` refers to the first of them."""
        raise NotImplementedError

    @property
    def _when(self) -> str:
        return f"before round {self.round}" if self.time is None else f"at {self.time:g} s"

    def describe(self, label: Callable[[str], str] = str) -> str:
        """`label` gives the name that a row is shown by."""
        return f"the {type(self).__name__.lower()} of agent {label(str(self.rows[0]))} {self._when}"

    def __str__(self) -> str:
        return self.describe()


class Crash(Fault):
    """An agent's process is killed."""

    agent: _Row
    silent: bool = False
    """The host vanishes too, so that nothing refuses a connection and only silence tells."""

    @property
    def rows(self) -> tuple[int, ...]:
        return (self.agent,)


class Pause(Fault):
    """An agent's process stops for some seconds, as under SIGSTOP, and then goes on."""

    agent: _Row
    seconds: _Seconds

    @property
    def rows(self) -> tuple[int, ...]:
        return (self.agent,)


class Partition(Fault):
    """Cuts `agents` off from `others` (default: all the rest), for `seconds` or for good."""

    agents: Annotated[tuple[_Row, ...], Field(min_length=1)]
    others: tuple[_Row, ...] | None = None
    seconds: _Seconds | None = None
    blocks: Literal["both", "in", "out"] = "both"

    @property
    def rows(self) -> tuple[int, ...]:
        return self.agents + (self.others or ())

    def describe(self, label: Callable[[str], str] = str) -> str:
        return f"the partition of {','.join(label(str(row)) for row in self.agents)} {self._when}"


class Join(Settings):
    """An agent starts at a `time`, or once the others have formed their swarm, and joins them."""

    agent: _Row
    time: _Seconds


class ScenarioOptions(TypedDict):
    """The fields of `Scenario`, for functions that take them as keywords."""

    delay: NotRequired[Any]
    bandwidth: NotRequired[float | None]
    jitter: NotRequired[float | None]
    loss: NotRequired[float | None]
    duplication: NotRequired[float | None]
    reordering: NotRequired[float | None]
    stagger: NotRequired[float | None]
    crash_rate: NotRequired[float | None]
    crashes: NotRequired[Any]
    joins: NotRequired[Any]
    pauses: NotRequired[Any]
    partitions: NotRequired[Any]


class Scenario(Settings):
    """The quality of the network in a run, and the faults to inject."""

    delay: Annotated[_Seconds, Option(VIRTUAL_PANEL, "SECONDS|FILE", engines=_SIMULATED)] = Field(
        default=0.001,
        description="Seconds that a message takes (0.001), or an N×N matrix of them with a row for "
        "each receiver. Also for a program on the array engine.",
    )
    link_delays: tuple[tuple[_Seconds, ...], ...] | None = None
    """`delay`, if that was given as a matrix."""
    bandwidth: Annotated[float | None, Option(VIRTUAL_PANEL, "BYTES", engines=_SIMULATED)] = Field(
        default=None,
        ge=1e-3,
        description="Bytes of data that one agent can send in a second. Also for a program on the "
        "array engine.",
    )
    jitter: Annotated[_Seconds, _IN_SECONDS] = Field(
        default=0, description="Up to this many seconds more, at random."
    )
    loss: Annotated[_Chance, _AS_CHANCE] = Field(
        default=0, description="The chance that a message is lost. It is sent again, unlike --drop."
    )
    duplication: Annotated[_Chance, _AS_CHANCE] = Field(
        default=0, description="The chance that a message arrives twice."
    )
    reordering: Annotated[_Chance, _AS_CHANCE] = Field(
        default=0, description="The chance that a message is overtaken by later ones."
    )
    stagger: Annotated[_Seconds, _IN_SECONDS] = Field(
        default=1, description="Agents start within this many seconds (1)."
    )
    crash_rate: Annotated[_Chance, _AS_CHANCE] = Field(
        default=0, description="The chance that each agent crashes, in a round picked at random."
    )
    crashes: Annotated[
        tuple[Crash, ...], Option("Faults", "AGENT@ROUND", engines=AGENT_ENGINES)
    ] = Field(
        default=(),
        description="Kill an agent, by name or row, just before it sends a round, as in 5@2, and "
        "watch the rest recover. Can be repeated.",
    )
    joins: Annotated[tuple[Join, ...], Option("Faults", "AGENT@TIME", engines=AGENT_ENGINES)] = (
        Field(
            default=(),
            description="With --program: start an agent late, as in 9@3s. Can be repeated.",
        )
    )
    pauses: Annotated[
        tuple[Pause, ...], Option(VIRTUAL_PANEL, "AGENT@ROUND+SECONDS", engines=("virtual",))
    ] = Field(default=(), description="Stop an agent for a while, as in 5@2+15.")
    partitions: Annotated[
        tuple[Partition, ...], Option(VIRTUAL_PANEL, "AGENTS@ROUND", engines=("virtual",))
    ] = Field(
        default=(),
        description="Cut agents off, as in 0,1,2@2. Add +SECONDS to heal it, and :in or :out for "
        "one way.",
    )

    @property
    def faults(self) -> tuple[Fault, ...]:
        return (*self.crashes, *self.pauses, *self.partitions)

    def founders(self, agents: int) -> list[int]:
        """The rows that do not join late."""
        late = Counter(join.agent for join in self.joins)
        for row, times in late.items():
            if row >= agents:
                raise InputError(f"a join names agent {row}, but the agents are 0 … {agents - 1}")
            if times > 1:
                raise InputError(f"agent {row} is set to join {times} times, but it starts once")
        if len(late) == agents:
            raise InputError("every agent is set to join late, so none would found the swarm")
        return [row for row in range(agents) if row not in late]

    def check_size(self, agents: int) -> None:
        delays = self.link_delays
        if delays is not None and {len(delays), *map(len, delays)} != {agents}:
            raise InputError(
                f"{option_name('delay')} needs a row and a column for each of the "
                f"{counted(agents, 'agent')}, but has {counted(len(delays), 'row')}"
            )

    def check_against(self, agents: int, rounds: int | None) -> None:
        """`rounds` is None for a program, which takes as many as it likes."""
        for fault in self.faults:
            kind = type(fault).__name__.lower()
            if max(fault.rows) >= agents:
                raise InputError(
                    f"a {kind} names agent {max(fault.rows)}, but the agents are 0 … {agents - 1}"
                )
            if rounds is not None and (fault.round or 0) > rounds + 1:
                raise InputError(
                    f"a {kind} is set for round {fault.round}, but the run has "
                    f"{counted(rounds, 'round')} "
                    f"(round {rounds + 1} means after the last)"
                )


def make_scenario(
    source: str | Path | Mapping[str, Any] | None,
    more: Mapping[str, Any],
    labels: Sequence[str] | None = None,
) -> Scenario:
    """From a YAML or JSON file or a mapping. Numbers in `more` replace its own; faults add.

    `labels` are the user's names for the agents, by row.
    """
    fields = _read(Path(source)) if isinstance(source, str | Path) else dict(source or {})
    for name, value in more.items():
        if name in _PATTERNS and value:
            fields[name] = _as_list(fields.get(name)) + _as_list(value)
        elif name not in _PATTERNS and value is not None:
            fields[name] = value
    for name in _PATTERNS.keys() & fields.keys():
        faults = (_parse(name, f) if isinstance(f, str) else f for f in _as_list(fields[name]))
        fields[name] = [_with_rows(name, fault, labels or ()) for fault in faults]
    if not is_one_number(fields.get("delay")):
        fields["link_delays"] = link_delays(fields.pop("delay"), labels).tolist()
    try:
        return Scenario.model_validate(fields)
    except ValidationError as invalid:
        problem = invalid.errors()[0]
        place = " ".join(str(part) for part in problem["loc"])
        text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if problem["type"] == "extra_forbidden":
            text = "is no setting of a scenario"
        if more.get(place) is not None:
            raise InputError(f"{option_name(place)} {text}") from None
        raise InputError(f"in the scenario, {place}: {text}") from None


def _with_rows(option: str, fault: Any, labels: Sequence[str]) -> Any:
    """The fault, with a row in place of each agent that it names."""
    if not isinstance(fault, dict):
        return fault
    fields = dict(cast("dict[str, Any]", fault))
    if "agent" in fields:
        fields["agent"] = _row_of(option, fields["agent"], labels)
    for key in "agents", "others":
        if fields.get(key):
            fields[key] = [_row_of(option, agent, labels) for agent in _as_list(fields[key])]
    return fields


def _row_of(option: str, agent: Any, labels: Sequence[str]) -> Any:
    """A number that is no name is a row, unless some names could be taken for rows."""
    name = str(agent).strip()
    if (count := labels.count(name)) == 1:
        return labels.index(name)
    if count:
        raise InputError(f"{option_name(option)} names agent {name!r}, but {count} have that name")
    is_row = not isinstance(agent, str) or name.isdecimal()
    if is_row and {str(row) for row in range(len(labels))}.isdisjoint(labels):
        return agent
    known = f"are {listed(labels)}" if labels else "have no names, so give a row, from 0"
    raise InputError(f"{option_name(option)} names agent {name!r}, but the agents {known}")


def _as_list(value: Any) -> list[Any]:
    if not value:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]  # pyright: ignore[reportUnknownArgumentType]


def _read(path: Path) -> dict[str, Any]:
    from ..inputs.formats.hints import Hints
    from ..inputs.formats.source import opened

    with opened(path, Hints()) as source:
        document = source.document() if source.text else None
        if not isinstance(document, dict):
            raise InputError("a scenario is YAML or JSON with settings by name, such as loss: 0.1")
    return dict(document)


_NUMBER = r"\d+(?:\.\d+)?"
_WHEN = rf"@(?:(?P<time>{_NUMBER})s|(?P<round>\d+))"
_LASTING = rf"\+(?P<seconds>{_NUMBER})s?"
_PATTERNS = {
    "crashes": (rf"(?P<agent>.+){_WHEN}", "AGENT@ROUND, as in 5@2"),
    "joins": (rf"(?P<agent>.+)@(?P<time>{_NUMBER})s", "AGENT@TIME, as in 9@3s"),
    "pauses": (rf"(?P<agent>.+){_WHEN}{_LASTING}", "AGENT@ROUND+SECONDS, as in 5@2+15"),
    "partitions": (
        rf"(?P<agents>.+){_WHEN}(?:{_LASTING})?(?::(?P<blocks>in|out|both))?",
        "AGENTS@ROUND, then +SECONDS if it heals and :in or :out if one-way, as in 0,1,2@2+30",
    ),
}


def _parse(name: str, text: str) -> dict[str, Any]:
    pattern, form = _PATTERNS[name]
    who, _, when = text.rpartition("@")
    if not (match := re.fullmatch(pattern, f"{who}@{when.replace(' ', '')}", re.ASCII)):
        also = "; a time such as 1.5s can stand for the round" if "ROUND" in form else ""
        raise InputError(f"{option_name(name, text)} should be {form}{also}")
    fields: dict[str, Any] = {key: value for key, value in match.groupdict().items() if value}
    return fields | ({"agents": fields["agents"].split(",")} if "agents" in fields else {})
