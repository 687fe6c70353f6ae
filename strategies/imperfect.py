"""Any strategy, run over an imperfect channel (channel.py) or for a set number of rounds.

The result is a strategy again, so engines and the verifier need not know of the channel.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, log, sqrt

import numpy as np

from ..errors import InputError
from ..wording import option_name
from .base import Block, Floats, Ints, Load, Operation, Read, RoundEdges, Strategy, WiringTotals
from .channel import Channel, ChannelEnd
from .coo import CooMatrix
from .switching import PlainWeights

_MOST_LINKS = 10**8


class _ChannelBlock(Block):
    """Another block, whose `channels` are its agents' own values. These are what they send."""

    def __init__(self, strategy: "Imperfect", end: ChannelEnd, positions: Floats) -> None:
        self.strategy, self.end = strategy, end
        self.inner = strategy.inner.start(end.agents, positions)
        self._reads: tuple[int, list[Read]] | None = None
        self.offer(0)

    def offer(self, t: int) -> None:
        """Get ready for round t."""
        strategy, inner = self.strategy, self.inner
        is_over = t == strategy.length
        if t and not is_over and strategy.inner_round(t) == 0:
            self.inner = inner = strategy.inner.restart(self.end.agents, inner.position, t)
        self.position, self.channels = inner.position, inner.channels
        if not is_over:
            self.channels = [self.end.send(own) for own in inner.channels]

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        strategy, end, inner = self.strategy, self.end, self.inner
        if self._reads is None or self._reads[0] != strategy.phase(t):
            self._reads = strategy.phase(t), strategy.reads(end.agents, t)
        inbox = [
            end.receive(t, readers, senders, rows, inner.channels[channel])
            for (readers, senders, channel), rows in zip(self._reads[1], inbox, strict=True)
        ]
        inner.may_overflow = self.may_overflow
        inner.step_and_adjust(strategy.inner_round(t), inbox, partial(end.move, t, self.position))
        self.offer(t + 1)


class Imperfect(Strategy):
    """x'(i) = (1 − h) · x(i) + h · f(what reached i) + noise, where f is another strategy's step.

    The edges are that strategy's. What reaches i is late and rounded, or if it was dropped, i's own
    value. `perfect` is the strategy as it was given, and `inner` the form of it that is stepped.
    """

    guarantees_mean = False
    rounds_are_worst_case = False

    def __init__(self, perfect: Strategy, channel: Channel, seed: int) -> None:
        self._perfect, self._channel, self.seed = perfect, channel, seed
        self.inner = inner = _stepped_form(perfect, channel)
        super().__init__(perfect.name, perfect.agents, perfect.degree)
        self.length = inner.length if channel.rounds is None else channel.rounds
        self.cycle, self.has_matrix = inner.cycle, inner.has_matrix
        self.convex = inner.convex and not channel.noise
        if inner.length == 0 and channel.rounds:
            raise InputError(
                f"{self.name} takes no rounds, so {option_name('rounds')} cannot repeat them"
            )

    def inner_round(self, t: int) -> int:
        """Round t, counted from the last restart."""
        return t % self.inner.length if self.inner.length else t

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        self.check_operation(operation)
        return _ChannelBlock(self, ChannelEnd(self.channel, self.seed, block), positions)

    def start_trials(self, positions: Floats, trials: range) -> Block:
        """The whole swarm, with a trial in each column. Not for a rule, which may mix columns."""
        end = ChannelEnd(self.channel, self.seed, np.arange(self.agents), trials)
        return _ChannelBlock(self, end, positions)

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        assert isinstance(swarm, _ChannelBlock)
        if self.channel.changes_values:
            # The agents' own arithmetic: rounding to a multiple would magnify any difference.
            return super().advance(swarm, t, out)
        swarm.inner.may_overflow = swarm.may_overflow
        self.inner.advance(swarm.inner, self.inner_round(t), out)
        return swarm.offer(t + 1)

    def rounds(self, tolerance: float) -> int | None:
        if self.channel.rounds is not None:
            return self.channel.rounds
        whole, step = self.perfect.rounds(tolerance), self.channel.step
        if not (whole and step):
            return whole
        # ((1 − h)I + hM)ᵗ is the mean of Mʲ over j ~ Binomial(t, h). By Chernoff's bound, this t
        # leaves j short of the whole steps needed with a probability below the tolerance.
        margin = self.cycle * (log(4) - log(tolerance))
        return ceil(min((whole + margin + sqrt(margin * (margin + 2 * whole))) / step, 2**31 - 1))

    @property
    def default_tolerance(self) -> float:
        if self.channel.changes_values:
            return super().default_tolerance
        return self.perfect.default_tolerance

    @property
    def channel(self) -> Channel:
        return self._channel

    @property
    def perfect(self) -> Strategy:
        return self._perfect

    @property
    def reach(self) -> int:
        return self.perfect.reach

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self.perfect.weights(block, t)

    def step_weights(self, block: Ints, t: int) -> CooMatrix:
        return self.perfect.step_weights(block, t)

    def step_phase(self, t: int) -> int:
        return self.perfect.step_phase(t)

    def phase(self, t: int) -> int:
        return self.inner.phase(self.inner_round(t))

    def reads(self, block: Ints, t: int) -> list[Read]:
        return self.inner.reads(block, self.inner_round(t))

    def links(self, t: int) -> RoundEdges:
        return self.inner.links(self.inner_round(t))

    def load(self, t: int) -> Load:
        return self.inner.load(self.inner_round(t))

    def totals(self, rounds: int) -> WiringTotals:
        load = self.total_load(rounds)
        once = self.inner.totals(min(rounds, self.inner.length or rounds))
        return once._replace(load=load, messages=int(load.messages.sum()))

    def in_degrees(self, t: int) -> Ints:
        return self.inner.in_degrees(self.inner_round(t))


def _stepped_form(perfect: Strategy, channel: Channel) -> Strategy:
    # A strategy of no rounds has no step to repeat, but its matrix can be.
    if not (channel.changes_values or perfect.length == 0) or perfect.keeps_rule_on(channel):
        return perfect
    if perfect.weight_count > _MOST_LINKS:
        raise InputError(
            f"an imperfect channel treats each link apart, and takes at most {_MOST_LINKS:,}; "
            f"{perfect.name} has {perfect.weight_count:,} here"
        )
    return PlainWeights(perfect)
