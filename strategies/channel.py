"""An imperfect channel: messages that are lost, rounded or late, and positions that gain noise.

`Channel` holds the settings, and `ChannelEnd` applies them for some agents, one round at a time:

    sent = end.send(own)                                    # late and rounded
    rows = end.receive(t, readers, senders, rows, own)      # own values in place of lost ones
    position = end.move(t, position, weighted_sum_of_rows)  # part of the way, plus noise

A random draw is a hash of the seed, the round and the agents' indices. It is therefore the same
however the agents are split among processes, and a record can be replayed from its seed.
"""

from collections import deque
from hashlib import blake2s
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..errors import InputError
from ..settings import ENGINES, Option, Settings
from ..wording import option_name
from .coo import Floats, Ints

_Words = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# As arrays, which NumPy takes up faster than scalars.
_MIXING = [
    (np.array(shift, np.uint64), np.array(factor, np.uint64))
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]
]
_LAST_SHIFT = np.array(31, np.uint64)


def _option(metavar: str) -> Option:
    return Option("Imperfect channel", metavar, engines=ENGINES)


class Channel(Settings):
    """What happens to the values that agents exchange, and for how many rounds."""

    drop: Annotated[float | None, _option("P")] = Field(
        default=None,
        ge=0,
        le=1,
        description="Lose each message for good with this probability. Its reader uses its own "
        "value instead.",
    )
    noise: Annotated[float | None, _option("SIGMA")] = Field(
        default=None,
        ge=0,
        le=1e100,
        description="After each round, add normal noise of this standard deviation to every "
        "coordinate of every position.",
    )
    quantize: Annotated[float | None, _option("DELTA")] = Field(
        default=None, ge=0, le=1e100, description="Round what is sent to a multiple of this."
    )
    lag: Annotated[int | None, _option("ROUNDS")] = Field(
        default=None, ge=0, le=10**6, description="Readers get values this many rounds old."
    )
    step: Annotated[float | None, _option("H")] = Field(
        default=None,
        gt=0,
        le=1,
        description="Move only this fraction of the way each round. A small step approaches "
        "continuous time.",
    )
    rounds: Annotated[int | None, _option("COUNT")] = Field(
        default=None,
        ge=0,
        le=2**31 - 1,
        description="Run exactly this many rounds. A strategy that ends sooner starts again from "
        "where it stands.",
    )

    @property
    def is_random(self) -> bool:
        return bool(self.drop or self.noise)

    @property
    def changes_values(self) -> bool:
        return bool(self.is_random or self.quantize or self.lag or self.step)

    @property
    def summary(self) -> str:
        """Such as "drop 0.1, lag 2"."""
        return ", ".join(f"{name} {value!r}" for name, value in self if value is not None)


class ChannelEnd:
    """The channel as the `agents` (ascending indices) meet it. Values have a row for each agent.

    With `trials`, column c of every value belongs to trial `trials[c]`, and has draws of its own.
    Trial 0 has those of an ordinary run.
    """

    def __init__(
        self, channel: Channel, seed: int, agents: Ints, trials: range | None = None
    ) -> None:
        self.channel, self.seed, self.agents, self.trials = channel, seed, agents, trials
        self._history: deque[Floats] = deque(maxlen=(channel.lag or 0) + 1)
        # Multiplying by an odd number maps a uniform 64-bit draw to another, at a tenth of the
        # cost of hashing again. Trial 0 gets 1.
        numbers = np.arange(trials.start, trials.stop) if trials else np.zeros(1)
        self._multipliers = _mix(numbers.astype(np.uint64) * _GOLDEN) | np.uint64(1)

    def send(self, own: Floats) -> Floats:
        """What readers get of these values. Call it once a round, and leave `own` unchanged."""
        if self.channel.lag:
            self._history.append(own)
            if self._history[0].shape != own.shape:
                raise InputError(
                    f"with {option_name('lag')}, an agent must send equally many numbers in every "
                    f"round, not {self._history[0].shape[1]} and then {own.shape[1]}"
                )
            own = self._history[0]
        if not (size := self.channel.quantize):
            return own
        with np.errstate(over="ignore"):
            rounded = (np.rint(np.divide(own, size, dtype=np.float64)) * size).astype(own.dtype)
        # A quotient overflows only if the size is far below the value's own precision.
        return np.where(np.isfinite(rounded), rounded, own)

    def send_again(self) -> None:
        """For a round with no value: the latest stands in for it, once it is that round's turn."""
        if self._history:
            self._history.append(self._history[-1])

    def dropped(self, t: int, readers: Ints, senders: Ints) -> NDArray[np.bool_]:
        """Whether each message of round t is lost: a row for each, and a column for each trial."""
        return self._lost(t, readers, senders) & (readers != senders)[:, None]

    def _lost(self, t: int, readers: Ints, senders: Ints) -> NDArray[np.bool_]:
        if self.channel.drop in (None, 0, 1):
            return np.full((len(readers), len(self._multipliers)), bool(self.channel.drop))
        draws = self._draw("drop", t, readers, senders)[:, None] * self._multipliers
        return draws < np.uint64(int(self.channel.drop * 2**64))

    def receive(self, t: int, readers: Ints, senders: Ints, rows: Floats, own: Floats) -> Floats:
        """`rows[e]` is what `senders[e]` sent to `readers[e]`. Returns the rows to use.

        A reader uses its present row of `own` for a lost message, and for a read from itself.
        """
        if not (self.channel.drop or self.channel.lag or self.channel.quantize) or not len(readers):
            return rows
        if rows.shape[1] != own.shape[1]:
            raise InputError(
                f"in round {t} some agents sent {own.shape[1]} numbers and others {rows.shape[1]}"
            )
        replaced = self._lost(t, readers, senders)
        replaced[readers == senders] = True
        if readers is not self.agents:
            own = own.take(self.agents.searchsorted(readers), 0)
        return _where(replaced, own, rows)

    def move(self, t: int, before: Floats, target: Floats) -> Floats:
        """The positions after round t, if the strategy would move them `before` → `target`."""
        step, noise, moved = self.channel.step, self.channel.noise, target
        with np.errstate(over="ignore", invalid="ignore"):
            if step and step != 1:  # as a weighted mean, since a difference could overflow
                moved = np.float64(1 - step) * before + np.float64(step) * target
            if noise:
                moved = moved + noise * self._normals(t, target.shape[1])
            return moved.astype(target.dtype, copy=False)

    def _normals(self, t: int, width: int) -> Floats:
        """Box and Muller's transform, with a draw for each agent and column."""
        columns = np.arange(width) + (self.trials.start if self.trials else 0)
        radius, angle = (
            ((self._draw(use, t, self.agents[:, None], columns) >> np.uint64(11)) + 1) * 2.0**-53
            for use in ("radius", "angle")
        )
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)

    def _draw(self, use: str, t: int, first: Ints, second: Ints) -> _Words:
        """64 random bits for each pair of numbers below 2³²."""
        key = int.from_bytes(blake2s(f"{use} {self.seed} {t}".encode(), digest_size=8).digest())
        counters = first.astype(np.uint64) << np.uint64(32) | second.astype(np.uint64)
        return _mix(counters * _GOLDEN + np.uint64(key))


def _where(condition: NDArray[np.bool_], chosen: Floats, other: Floats) -> Floats:
    """`np.where` on the floats' bits. NumPy's own branches, and is slow for a random condition."""
    dtype = np.promote_types(chosen.dtype, other.dtype)
    ours, theirs = (
        each.astype(dtype, copy=False).view(f"i{dtype.itemsize}") for each in (chosen, other)
    )
    bits = ours ^ theirs
    bits *= condition
    bits ^= theirs
    return bits.view(dtype)


def _mix(words: _Words) -> _Words:
    """SplitMix64's output function, in place. Records are replayed with it, so it cannot change."""
    for shift, factor in _MIXING:
        words ^= words >> shift
        words *= factor
    words ^= words >> _LAST_SHIFT
    return words
