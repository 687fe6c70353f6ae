"""A random swarm whose hosts run a program through the public `Agent`, as a user's would."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from random import Random
from typing import Any

import numpy as np

from ...agents.api import Agent
from ...agents.result import Result
from ...agents.rounds.call import Call
from ...coordinator.record.model import Header
from ...engines.virtual_driver import VirtualPrograms
from ...engines.virtual_network import Host
from ...errors import MismatchError, RefusedCallError, SwarmError
from ...network.protocol.wire import STEPS
from ...strategies.base import Floats, fewest_rounds
from .promises import AgentHistory, Answer, StepAnswer
from .swarm import TIMEOUT, StressedSwarm

_PLANS = (
    ("mix",),
    ("mix",) * 5 + ("exchange", "average"),
    ("mix", "exchange", "average"),
    ("mix", "mix", "exchange"),
)
"""The calls from which a swarm's program draws its own."""
_PLAN_LENGTH = 61
_FOR_GOOD = 1e6
_BAD_INPUTS: tuple[Any, ...] = [float("nan"), 0.0], "text", {}, object()
_LONGEST_THOUGHT = TIMEOUT / 3


@dataclass
class _Diary:
    """What one host's program passed and got, by its own count of its calls."""

    inputs: dict[int, list[float]] = field(default_factory=dict[int, list[float]])
    results: dict[int, Result] = field(default_factory=dict[int, Result])
    bad: set[int] = field(default_factory=set[int])
    """The calls to which it passed what cannot be used."""
    errors: dict[int, str] = field(default_factory=dict[int, str])
    unawaited: set[int] = field(default_factory=set[int])
    has_begun: bool = False
    is_cancelled: bool = False


class ProgramSwarm(StressedSwarm):
    """All make the same mixes, exchanges and averages, each at its own pace.

    In some swarms, callers are now and then slow, cancel a call, or pass bad input.
    """

    _MOST_AGENTS_PER_HOST = (1,)
    _HEADER = Header(engine="virtual", complete=True, program="stress")

    def __init__(self, random: Random, hosts: int) -> None:
        super().__init__(random, hosts)
        self._plan = random.choices(random.choice(_PLANS), k=_PLAN_LENGTH)
        self._hurry = random.choice([0.0, 0.3, 0.6])
        """The chance that a call follows the last at once, so that agents get calls apart."""
        self._streams = random.choices(["x", "y"], k=_PLAN_LENGTH)
        self._slowness, self._haste, self._carelessness = (
            random.choice([0.0, chance]) for chance in (0.02, 0.15, 0.06)
        )
        """The chances that a caller is slow, cancels, or passes bad input."""
        self._diaries: dict[int, _Diary] = {}
        self.runner = VirtualPrograms(self.network)

    def _on_result(self, host: Host, finished: Call | None) -> None:
        if finished is None:
            self._diaries[host.row] = _Diary()
            self.runner.starter(self._main, np.array([host.row]))(host, None)
        else:
            self.programs[host.row].calls.append(finished)

    async def _main(self, agent: Agent, position: Floats) -> None:
        row, random = int(position[0]), self.random
        program, diary = self.programs[row], self._diaries[row]
        diary.has_begun = True
        number, last_was_awaited = agent.calls, True
        while not program.leaves and agent.calls < self.last_call:
            if program.hangs:
                await asyncio.sleep(_FOR_GOOD)
            # Counted here, so that a call that the agent skips or repeats shows as a wrong result.
            number += 1
            # Someone must wait for the swarm's last call, and that is set two calls ahead.
            may_err = last_was_awaited and number < self.last_call
            await self._between_calls(agent)
            await self._call(agent, diary, number, may_err)
            last_was_awaited = number not in diary.unawaited
            if random.random() < self._slowness:
                await asyncio.sleep(random.uniform(0, _LONGEST_THOUGHT))
            elif random.random() >= self._hurry:
                await asyncio.sleep(random.choice(self._pauses) + 0.02)

    async def _between_calls(self, agent: Agent) -> None:
        """For a subclass whose programs do more than call."""

    async def _call(self, agent: Agent, diary: _Diary, number: int, may_err: bool) -> None:
        random, method = self.random, self._plan[number % _PLAN_LENGTH]
        options = {"stream": self._streams[number % _PLAN_LENGTH]} if method in STEPS else {}
        good = [random.uniform(-50, 50), random.random()]
        x: Any = good.copy()
        if may_err and random.random() < self._carelessness:
            x = random.choice(_BAD_INPUTS)
            diary.bad.add(number)
        else:
            diary.inputs[number] = good
        wait = None
        if may_err and random.random() < self._haste:
            wait = random.choice([0, 0.01, 0.3])
        diary.unawaited.add(number)
        call = getattr(agent, method)(x, **options)
        if number not in diary.bad:
            x.reverse()  # the call has its own copy by now
        try:
            await asyncio.wait_for(call, wait)
        except TimeoutError:
            return
        except RefusedCallError as error:
            diary.errors[number] = str(error)
        else:
            assert agent.last is not None
            diary.results[number] = agent.last
        if number not in diary.bad:
            diary.unawaited.remove(number)

    def leave(self, host: Host) -> None:
        """By returning after the present call, or at once, as SIGTERM makes an agent do."""
        program, diary = self.programs[host.row], self._diaries[host.row]
        was_leaving, program.leaves = program.leaves, True
        if not was_leaving and diary.has_begun and self.random.random() < 0.4:
            diary.is_cancelled = self.runner.cancel(host)
        self.note(f"host {host.row} {'is cancelled' if diary.is_cancelled else 'leaves'}")

    def surprises(self) -> list[str]:
        """Errors that no fault explains. The calls match, unless a host changed its swarm."""
        changed = any(len({r.origin for r in host.rosters}) > 1 for host in self.network.hosts)
        expected = (SwarmError, MismatchError) if changed else SwarmError
        found = [
            f"Live: {ending.name} raised {ending.error!r}"
            for ending in self.runner.endings().values()
            if ending.error is not None and not isinstance(ending.error, expected)
        ]
        for row, diary in self._diaries.items():
            for number, text in diary.errors.items():
                culprits = (other for other, each in self._diaries.items() if number in each.bad)
                start = f"call {number} failed, as the input of agent "
                if not text.startswith(tuple(f"{start}{other} " for other in culprits)):
                    found.append(f"Agreed: {row} got from call {number}: {text}")
        return found[:1]

    def histories(self, host: Host) -> list[AgentHistory]:
        (history,), diary = super().histories(host), self._diaries.get(host.row, _Diary())
        history.inputs = dict(diary.inputs)
        history.unanswered = diary.unawaited | diary.errors.keys()
        turns: dict[int, int] = {}
        steps_taken = Counter[tuple[bytes, str]]()
        for call in self.programs[host.row].calls:
            if call.request in STEPS and call.outcome is not None:
                stream = call.outcome.communicator.digest, self._streams[call.number % _PLAN_LENGTH]
                turns[call.number] = steps_taken[stream]
                steps_taken[stream] += 1
                del history.answers[call.number]
        # The answers left are the node's. Those that the program awaited are taken as it saw them.
        for number, result in diary.results.items():
            digest, names = result.roster
            if result.weights is None:
                history.answers[number] = Answer(digest, names, result.index, result.value.tolist())
            else:
                may_lack = digest != host.rosters[-1].digest
                history.steps[number] = self._step(result, turns[result.call], may_lack)
        return [history]

    def _step(self, result: Result, t: int, may_lack: bool) -> StepAnswer:
        names, value = result.roster.names, result.value
        spec, agents, due = self.settings.strategy, len(names), dict[str, float]()
        degree = min(spec.degree or 0, agents)
        # Worked out here, so as not to rest on the code under test.
        stride = degree ** (t % (fewest_rounds(agents, degree) or 1))
        for slot in range(degree):
            is_debruijn = spec.name == "debruijn"
            source = degree * result.index + slot if is_debruijn else result.index + stride * slot
            name = names[source % agents]
            due[name] = due.get(name, 0.0) + 1 / degree
        if isinstance(value, np.ndarray):
            return StepAnswer(result.value.tolist(), result.weights, due, may_lack)
        rows = {name: each.tolist() for name, each in value.items()}
        return StepAnswer(rows, result.weights, due, may_lack)
