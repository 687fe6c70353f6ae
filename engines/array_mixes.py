"""The short way for the array engine's commonest step: every agent mixes one array of floats.

A call's objects cost an agent several times as much as its arithmetic. So while all go in step,
each only copies its array into a table, and the table is one `Call` for the whole swarm. If
anything else happens first, the table is *spilled*: its rows become ordinary calls, which deal with
waiting, mismatches, refusals and departures.

A thousand agents' objects do not fit the processor's cache, so each is visited once in a step.
"""

import asyncio
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..agents.api import Agent, Pending
from ..agents.base import Made
from ..agents.buffers import Values
from ..agents.layers import FLOAT32, FLOAT64
from ..agents.result import Result
from ..agents.rounds.call import Call
from ..agents.shared_memory import SharedMemory, start_of
from ..agents.streams import is_stream
from ..errors import InputError
from ..network.protocol.budgets import Limits
from ..strategies.base import Floats
from .array_calls import SwarmMix
from .array_swarm import ArraySwarm, Seat
from .virtual_loop import VirtualLoop

_MIXES_PER_TURN = 32
"""At most, so that progress is shown and a cancellation is seen."""


class _Table:
    """One mix. `rows` has each member's array, and `results` its result."""

    __slots__ = (
        *("before", "dtype", "made", "members", "mix", "passed", "results", "rows", "seats"),
        *("shape", "stream", "term", "time", "waiters"),
    )

    def __init__(self, swarm: ArraySwarm, x: Floats, stream: str | None) -> None:
        self.before, self.term, self.seats = swarm.level, swarm.term, swarm.present
        self.shape, self.dtype, self.stream = x.shape, x.dtype, stream
        self.time = swarm.timeline.now
        self.rows = np.empty((len(self.seats), *x.shape), x.dtype)
        self.members: list[int] = []
        self.passed: dict[int, int] = {}
        """By where an array's memory starts, the member that passed it."""
        self.waiters: list[asyncio.Future[None]] = []
        self.mix: SwarmMix | None = None
        self.results = self.rows
        self.made: dict[int, Made] | None = None
        """The ordinary calls, once it is spilled."""


class MixTables:
    """Fills one table at a time."""

    def __init__(self, swarm: ArraySwarm, loop: VirtualLoop, memory: SharedMemory | None) -> None:
        self._swarm, self._loop, self._memory = swarm, loop, memory
        settings = swarm.term.settings
        self._fitting: tuple[object, ...] = ()
        """The latest kind of mix that was found to fit a table."""
        self._table: _Table | None = None
        spec = settings.strategy
        # Each of these has its own state or errors for each member.
        has_state = spec.is_custom or spec.radius is not None or (spec.channel and spec.channel.lag)
        self._may_open = settings.limits == Limits() and swarm.transit.is_uniform and not has_state
        swarm.before_change = self.spill
        self.agents: dict[Seat, ArrayAgent] = {}

    def enter(self, agent: "ArrayAgent", x: Floats, stream: str | None) -> _Table | None:
        """None if this mix must be an ordinary call."""
        seat, table = agent.seat, self._table or self._open(agent, x, stream)
        if table is None or seat.calls_made != table.before or seat.queue:
            return None
        if x.shape != table.shape or x.dtype != table.dtype or seat.steps.term is not table.term:
            return None
        if stream is not table.stream and not (type(stream) is str and stream == table.stream):
            return None
        member = seat.number
        if self._memory is not None:
            agent.passed = x
            other = table.passed.setdefault(start_of(x), member)
            if other != member:  # the ordinary call will tell if they share a model
                first = self._agent(table, other)
                self._memory.remember(first.name, first.passed, table.rows[other, ...])
                return None
        table.rows[member] = x
        table.members.append(member)
        seat.calls_made += 1
        if len(table.members) == len(table.seats):
            timeline = self._swarm.timeline
            timeline.at(timeline.now + self._swarm.transit.delay, self._finish, table)
        return table

    def _agent(self, table: _Table, member: int) -> "ArrayAgent":
        return self.agents[table.seats[member]]

    def _wake(self, table: _Table) -> None:
        if table.waiters:
            self._loop.call_soon(self._loop.wake, table.waiters)

    def _open(self, agent: "ArrayAgent", x: Floats, stream: str | None) -> _Table | None:
        swarm = self._swarm
        if not (self._may_open and swarm.is_in_step and (stream is None or type(stream) is str)):
            return None
        if (kind := (swarm.term, x.shape, x.dtype, stream)) != self._fitting:
            if not agent.fits_a_table(x, stream):
                return None
            self._fitting = kind
        self._table = table = _Table(swarm, x, stream)
        if len(table.seats) > 1:  # after the tasks that are ready
            swarm.timeline.at(swarm.timeline.now, self._spill_unless_full, table)
        return table

    def hurry(self, table: _Table) -> None:
        """If nothing else can happen before a table's end, go there without a turn of the loop."""
        is_full = len(table.members) == len(table.seats)
        if is_full and table.before % _MIXES_PER_TURN and not self._loop.has_ready:
            self._swarm.timeline.run_only_event()

    def _spill_unless_full(self, table: _Table) -> None:
        if table is self._table and len(table.members) < len(table.seats):
            self.spill()

    def spill(self) -> None:
        if (table := self._table) is not None:
            self._table, self._swarm.made_at = None, table.time
            table.made = {
                m: self._agent(table, m).resubmit(table.rows, table.stream) for m in table.members
            }
            self._swarm.made_at = None
            self._wake(table)

    def _finish(self, table: _Table) -> None:
        if table is not self._table:
            return
        rows, agents = table.rows, table.term.communicator.roster.size
        try:
            call = Call(rows.reshape(agents, -1), table.shape[self._agent(table, 0).lead :], "mix")
        except InputError:  # a value that is not finite
            return self.spill()
        if table.stream is not None:
            call.name_stream(table.stream)
        self._table, table.mix = None, self._swarm.mix_all(call, table.time)
        table.results = table.mix.results.reshape(rows.shape)
        self._wake(table)


class ArrayAgent(Agent):
    """An `Agent` whose `mix` takes the short way where it can."""

    __slots__ = ("_last", "_member", "_mix", "_tables", "_value", "lead", "passed", "seat")

    def __init__(self, tables: MixTables, seat: Seat, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tables, self.seat = tables, seat
        self.lead = int(self._count is not None)
        """How many of an array's axes go by agent."""
        self.passed: object = None
        """Holding its latest array keeps that address from going to another agent's."""
        self._mix: SwarmMix | None = None
        """Its latest from a table. `last` is made of that and these only if it is asked for."""
        self._member, self._value = 0, cast("Any", None)
        tables.agents[seat] = self

    def mix(self, x: Values, *, stream: str | None = None, out: object = None) -> Pending[Any]:
        if out is None and type(x) is np.ndarray:
            if table := self._tables.enter(self, x, stream):
                return self._from_table(table, self.seat.number)
        return self._wait(self._submit(x, "mix", None, out, stream))

    def fits_a_table(self, x: Floats, stream: str | None) -> bool:
        if not (x.size and x.dtype in (FLOAT64, FLOAT32)):
            return False
        if self._count is not None and x.shape[:1] != (self._count,):
            return False
        return self._unnamed_steps() is None if stream is None else is_stream(stream)

    def resubmit(self, rows: Floats, stream: str | None) -> Made:
        self.seat.calls_made -= 1
        return self._submit(rows[self.seat.number], "mix", None, None, stream)

    async def _from_table(self, table: _Table, member: int) -> Any:
        if self.lead:
            self._tables.hurry(table)
        if table.mix is None and table.made is None:
            waiter: asyncio.Future[None] = asyncio.Future()
            table.waiters.append(waiter)
            await waiter
        if (mix := table.mix) is None:
            assert table.made is not None
            return await self._wait(table.made[member])
        value = table.results[member]
        if mix.is_shared:
            value = value.copy()
        self._last, self._mix, self._member, self._value = None, mix, member, value
        return value

    @property
    def last(self) -> Result | None:
        if self._last is None and self._mix is not None:
            self._last = Result(self._value, *self._mix.call_of(self._member), bool(self.lead))
        return self._last

    def _may_leave(self, raised: type[BaseException] | None) -> Callable[[], bool]:
        self._tables.spill()  # since only the end of an ordinary call is announced
        return super()._may_leave(raised)
