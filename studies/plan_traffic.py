"""What a swarm sends while it is left running: its calls, and the heartbeats between them.

The swarm is healthy, and has a process for each agent. The busiest is the leader, which answers
heartbeats and sends beacons. Any agent may lead, so it is taken to send the most data too. Forming,
leaving and repeats depend on timing, and are left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from math import ceil, floor
from numbers import Real

from ..agents.clock import HEARTBEATS_PER_ACK, Clock
from ..agents.settings import AgentSettings
from ..coordinator.budget import SWARM, rule_of
from ..errors import InputError
from ..network.protocol import messages as m
from ..wording import option_name

_LARGEST = 1e12


@dataclass(frozen=True)
class SteadyTraffic:
    """The busiest agent's mean rates, with control, and how much of each budget it needs."""

    patience: float
    messages_per_second: float
    bytes_per_second: float
    control_per_second: float
    needs: Mapping[str, int] = field(compare=False)
    """Upper bounds. Those for one second are for the busiest, so they are above the means."""


@dataclass(frozen=True)
class CallCost:
    """The data of one call: from the busiest agent, and the messages of all together."""

    messages: int
    size: int
    total_messages: int


@dataclass(frozen=True)
class Mission:
    """How a swarm is used. Without a `call_rate`, it takes one average."""

    agents: int
    budget: Mapping[str, int]
    call_rate: float | None
    duration: float | None
    multicast: bool

    def __post_init__(self) -> None:
        for name in "call_rate", "duration":
            value: object = getattr(self, name)
            is_number = not isinstance(value, bool) and isinstance(value, Real)
            if value is not None and not (is_number and 0 <= getattr(self, name) <= _LARGEST):
                raise InputError(f"{option_name(name)} must be from 0 to 1e12, not {value!r}")
        for name in self.budget:
            rule = rule_of(name)
            if self.duration is None and not rule.per_second:
                if rule.with_control or self.call_rate:
                    raise InputError(
                        f"the budget {name} is for a whole run: give its {option_name('duration')} "
                        "in seconds"
                    )

    def traffic(self, call: CallCost, patience: float | None) -> SteadyTraffic:
        clock, followers = _clock(self.agents, patience), self.agents - 1
        heartbeat, alive, ack = _frame_sizes()
        # One follower is answered every time, and the others take turns.
        in_turn = max(0, followers - 1) / HEARTBEATS_PER_ACK
        always = min(1, followers)
        control = (always + in_turn) / clock.heartbeat
        # With jitter, one second can hold both ends of an interval that is as long.
        beats, beacons = floor(1 / clock.heartbeat) + 1, 0
        if self.multicast:
            control, beacons = control + 1 / clock.lapse, floor(1 / clock.lapse) + 1
        rate, seconds = self.call_rate, self.duration or 0
        # After a call, heartbeats are whole until one has been answered. Then quiet ones are short.
        at_rest = max(0.0, 1 - (rate or 0) * HEARTBEATS_PER_ACK * clock.heartbeat)
        short = at_rest * in_turn * (HEARTBEATS_PER_ACK - 1) / max(1, followers)
        needs: dict[str, int] = {}
        for name in self.budget:
            rule = rule_of(name)
            if rule.per_second:
                calls = 1 if rate is None else ceil(rate)
                led, followed = beats * (always + ceil(in_turn)) + beacons, beats
                mean_size = heartbeat
            else:
                calls = 1 if rate is None else ceil(round(rate * seconds, 6))
                led, followed = control * seconds, seconds / clock.heartbeat
                mean_size = short * alive + (1 - short) * heartbeat
            data = call.size if rule.in_bytes else call.messages
            if rule.in_bytes:
                led, followed = led * ack, followed * mean_size
            if name.startswith(SWARM):
                data = self.agents * data if rule.in_bytes else call.total_messages
                led += followers * followed
            needs[name] = calls * data + (ceil(led) if rule.with_control else 0)
        messages, size = ((rate or 0) * each for each in (call.messages, call.size))
        return SteadyTraffic(
            clock.patience, control + messages, control * ack + size, control, needs
        )


def _clock(agents: int, patience: float | None) -> Clock:
    """A node's intervals. By default, the patience grows with the swarm."""
    if patience is not None:
        return Clock(0, patience, patience)
    settings = AgentSettings()
    clock = Clock(0, settings.effective_patience, settings.timeout / 3)
    clock.allow_for(agents)
    return clock


@cache
def _frame_sizes() -> tuple[int, ...]:
    """Of a Heartbeat, an Alive and an Ack (or a beacon), on a LAN with a coordinator."""
    contact = m.Contact(id="0" * 28, address="192.168.1.10:50000")
    shared = {"sender": contact, "to": contact.id, "coordinators": (contact,), "epoch": 1}
    shared |= dict.fromkeys(("origin", "roster"), "0" * 16)
    frames = (
        m.Heartbeat.model_validate(shared | {"serial": 1000, "sent_at": 0.5, "idle": 0.5}),
        m.Alive.model_validate(shared),
        m.Ack.model_validate(shared | {"echo": 0.5, "support": 9, "established": True}),
    )
    return tuple(len(m.encode(frame, 0)) for frame in frames)
