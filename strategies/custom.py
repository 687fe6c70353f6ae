"""Runs a user's `Rule` as a strategy, and turns its mistakes into errors that say where."""

import inspect
import json
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from traceback import extract_tb
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .base import Adjustment, Block, Floats, Ints, Operation, Read, Strategy
from .channel import Channel
from .coo import CooMatrix, Doubles
from .rule import Rule

T = TypeVar("T")
_ROUNDS_SURVEYED = 200
_HUGE = 1e100


def rule_name(rule: type[Rule]) -> str:
    # Not the qualified name, which a class loses on its way to another process.
    return f"{rule.__module__}:{rule.__name__}"


def check_rule(rule: object) -> type[Rule]:
    """Refuse what is not a complete subclass of `Rule`."""
    if not (isinstance(rule, type) and issubclass(rule, Rule)):
        kind = "the class itself, not an instance" if isinstance(rule, Rule) else "a subclass"
        raise InputError(f"{rule!r} is no strategy: give {kind} of deadbeat.Rule")
    if inspect.isabstract(rule):
        missing = " and ".join(sorted(rule.__abstractmethods__))
        raise InputError(f"{rule_name(rule)} must define {missing}")
    period: object = rule.period
    if period is not None and not (type(period) is int and period >= 1):
        raise InputError(f"{rule_name(rule)}.period must be None, 1, 2, …, not {period!r}")
    return rule


def describe_exception(error: BaseException, file: str | None) -> str:
    """The exception and the last line of the user's file that it passed through."""
    frames = [frame for frame in extract_tb(error.__traceback__) if frame.filename == file]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"


class _CheckedRule:
    """One instance of the user's class, with every call checked."""

    def __init__(self, strategy: "Custom", index: int) -> None:
        self.kind, self.index, self.agents = strategy.rule, index, strategy.agents
        self._overflowed, self._width = False, 0
        self.rule = self.call("__init__", None, lambda: strategy.instance(index))

    def error(self, method: str, t: int | None, problem: str) -> InputError:
        when = "" if t is None else f" in round {t}"
        return InputError(f"{self.kind.__name__}.{method} of agent {self.index}{when} {problem}")

    def call(self, method: str, t: int | None, action: Callable[[], T]) -> T:
        try:
            return action()
        except (Exception, SystemExit) as error:
            code = getattr(getattr(self.kind, method), "__code__", None)
            problem = f"raised {describe_exception(error, code and code.co_filename)}"
            if "read-only" in str(error) or "'position' of" in str(error):
                problem += "; leave self.position and the inbox alone, and return the new position"
            raise self.error(method, t, problem) from error

    def sources(self, t: int) -> list[int]:
        given: Any = self.call("reads_from", t, lambda: self.rule.reads_from(t))
        if inspect.isgenerator(given):
            given = self.call("reads_from", t, lambda: list(given))
        try:
            sources = [operator.index(source) for source in given]
        except TypeError:
            problem = f"returned {given!r:.60}, not a list of whole numbers"
            raise self.error("reads_from", t, problem) from None
        for source in sources:
            if not 0 <= source < self.agents:
                problem = f"named agent {source}, outside 0 … {self.agents - 1}; use % self.agents"
                raise self.error("reads_from", t, problem)
        return sources

    def vector(
        self, method: str, t: int, action: Callable[[], object], read: Sequence[Floats]
    ) -> Floats | None:
        """What a method returns, as finite numbers of the type of `read`: what it had to work on.

        None if its arithmetic overflowed. That is a run that diverges, and no mistake in the rule.
        """
        self._overflowed = False
        try:
            with np.errstate(over="call", call=self._note_overflow):
                vector = self._as_vector(method, t, self.call(method, t, action), read[0].dtype)
        except InputError as error:
            cause = error.__cause__
            if isinstance(cause, OverflowError) or (
                self._overflowed and isinstance(cause, ArithmeticError | RuntimeWarning)
            ):
                return None
            raise
        if np.isfinite(vector).all():
            return vector
        # Python's own floats overflow without a signal.
        if self._overflowed or any(float(np.abs(rows).max(initial=0)) > _HUGE for rows in read):
            return None
        raise self.error(method, t, "returned a NaN or an infinity")

    def _note_overflow(self, *_: object) -> None:
        self._overflowed = True

    def _as_vector(self, method: str, t: int, given: object, kind: np.dtype[Any]) -> Floats:
        try:
            array = np.asarray(given)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf" or array.ndim > 1 or not array.size:
            what = f"an array of shape {array.shape}" if array.ndim > 1 else f"{given!r:.60}"
            raise self.error(method, t, f"returned {what}, not a flat vector of real numbers")
        return array.astype(kind).ravel()

    def place(self, position: Floats) -> None:
        self.rule._position = _frozen(position)  # pyright: ignore[reportPrivateUsage]

    def send(self, t: int, position: Floats) -> Floats:
        """Infinite from an agent that has diverged, whose rule is not called again."""
        offer = None
        if np.isfinite(position).all():
            offer = self.vector("send", t, lambda: self.rule.send(t), [position])
        if offer is None:
            return np.full(self._width or len(position), np.inf, position.dtype)
        self._width = len(offer)
        return offer

    def update(self, t: int, inbox: Floats, before: Floats) -> Floats:
        position = None
        if np.isfinite(inbox).all() and np.isfinite(before).all():
            read = [before, inbox]
            position = self.vector("update", t, lambda: self.rule.update(t, _frozen(inbox)), read)
        if position is None:
            return np.full_like(before, np.inf)
        if len(position) != len(before):
            problem = f"returned {len(position)} numbers, but a position has {len(before)}"
            raise self.error("update", t, problem)
        return position


def _frozen(array: Floats) -> Doubles:
    """A copy that the rule may keep, but not change."""
    copy = array.astype(np.float64)
    copy.flags.writeable = False
    return copy


class _RuleBlock(Block):
    """Some agents that each run their own instance of the user's class."""

    def __init__(self, strategy: "Custom", block: Ints, positions: Floats, t: int) -> None:
        self.strategy, self.position = strategy, positions
        self.members = [_CheckedRule(strategy, int(index)) for index in block]
        for agent, position in zip(self.members, positions, strict=True):
            agent.place(position)
            agent.rule._started_in_round = t  # pyright: ignore[reportPrivateUsage]
            agent.call("start", None, agent.rule.start)
        self._offer(0)

    def _offer(self, t: int) -> None:
        if t == self.strategy.length or not self.members:
            self.channels = (self.position,)
            return
        offers = [
            agent.send(t, row) for agent, row in zip(self.members, self.position, strict=True)
        ]
        for agent, offer in zip(self.members, offers, strict=True):
            if len(offer) != len(offers[0]):
                first = f"agent {self.members[0].index} sent {len(offers[0])}"
                raise agent.error("send", t, f"returned {len(offer)} numbers, but {first}")
        self.channels = (np.stack(offers),)

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        self.step_and_adjust(t, inbox, lambda positions: positions)

    def step_and_adjust(self, t: int, inbox: Sequence[Floats], adjust: Adjustment) -> None:
        rows = inbox[0] if len(inbox[0]) else self.channels[0][:0]
        moved, used = np.empty_like(self.position), 0
        for row, agent in enumerate(self.members):
            sources = self.strategy.sources(agent.index, t)
            if agent.sources(t) != sources:
                problem = "changed its answer; it must not depend on state or chance, and must "
                raise agent.error("reads_from", t, problem + "repeat with the class's period")
            if rows.shape[1] != (width := self.channels[0].shape[1]):
                raise agent.error("send", t, f"returned {width} numbers, others {rows.shape[1]}")
            # A source that is named twice is sent once.
            places = {source: used + n for n, source in enumerate(dict.fromkeys(sources))}
            moved[row] = agent.update(t, rows[[places[s] for s in sources]], self.position[row])
            used += len(places)
        self.position = adjust(moved)
        for agent, position in zip(self.members, self.position, strict=True):
            agent.place(position)
        self._offer(t + 1)


class Custom(Strategy):
    """x'(i) = update(t, the offers of `reads_from(t)`), with an instance of a `Rule` for each i.

    Edges run from those agents to i, and may depend on no position. The update need not be linear
    or keep the mean. The degree is the largest over a period, or over the first 200 rounds.
    """

    has_matrix = False
    rounds_are_worst_case = False

    def __init__(
        self,
        rule: type[Rule],
        agents: int,
        degree: int | None = None,
        params: str | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(rule_name(rule), agents, 0)
        self.rule, self._setting, self._params, self._seed = rule, degree, params, seed
        self._unstarted = [_CheckedRule(self, index) for index in range(agents)]
        self.length = self._agreed_length()
        surveyed = _ROUNDS_SURVEYED if self.length is None else self.length
        rounds = range(min(rule.period or _ROUNDS_SURVEYED, surveyed))
        self._reach = 1
        for t, agent in product(rounds, self._unstarted):
            sources = set(agent.sources(t))
            self.degree = max(self.degree, len(sources))
            self._reach = max(self._reach, len(sources | {agent.index}))

    @property
    def reach(self) -> int:
        """The degree with a self-loop added, since a rule keeps its own state."""
        return self._reach

    @property
    def varies(self) -> bool:
        return self.rule.period != 1

    def keeps_rule_on(self, channel: Channel) -> bool:
        return True

    def offer_bytes(self, row_bytes: int) -> int:
        """A rule may send more than its position, so one agent is started to see."""
        return self.start(np.arange(1), np.ones((1, row_bytes // 8))).channels[0].nbytes

    def step_phase(self, t: int) -> int:
        return self.phase(t)

    def step_weights(self, block: Ints, t: int) -> CooMatrix:
        """A rule has no weights, so each entry of its `reads_from` gets an equal share."""
        readers: list[int] = []
        senders: list[int] = []
        shares: list[float] = []
        for reader in block.tolist():
            sources = self.sources(reader, t) or [reader]
            for source, times in Counter(sources).items():
                readers.append(reader)
                senders.append(source)
                shares.append(times / len(sources))
        return CooMatrix(self.agents, np.array(readers), np.array(senders), np.array(shares))

    def instance(self, index: int) -> Rule:
        """A new instance of the class. Its own `__init__` can already read `params` and `seed`."""
        kind: Any = self.rule
        rule = kind.__new__(kind, index, self.agents)
        vars(rule)["_run_seed"] = self._seed
        if self._params:
            vars(rule)["params"] = {**kind.params, **json.loads(self._params)}
        rule.__init__(index, self.agents)
        if self._setting is not None:
            rule.degree = self._setting
        return rule

    def _agreed_length(self) -> int | None:
        lengths: list[Any] = [a.call("rounds", None, a.rule.rounds) for a in self._unstarted]
        for agent, length in zip(self._unstarted, lengths, strict=True):
            if length is not None and not (isinstance(length, int | np.integer) and length >= 0):
                raise agent.error("rounds", None, f"returned {length!r}, not None or 0, 1, 2, …")
            if length != lengths[0]:
                raise agent.error("rounds", None, f"returned {length}, but agent 0 {lengths[0]}")
        return None if lengths[0] is None else int(lengths[0])

    def rounds(self, tolerance: float) -> int | None:
        return self.length

    def phase(self, t: int) -> int:
        return t % self.rule.period if self.rule.period else t

    def sources(self, index: int, t: int) -> list[int]:
        return self._unstarted[index].sources(self.phase(t))

    def reads(self, block: Ints, t: int) -> list[Read]:
        if self.length == 0:
            return [Read(block[:0], block[:0])]
        lists = [dict.fromkeys(self.sources(int(index), t)) for index in block]
        sources = np.array([source for each in lists for source in each], np.int64)
        return [Read(np.repeat(block, [len(each) for each in lists]), sources)]

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        self.check_operation(operation)
        return _RuleBlock(self, block, positions, 0)

    def restart(self, block: Ints, positions: Floats, t: int) -> Block:
        return _RuleBlock(self, block, positions, t)
