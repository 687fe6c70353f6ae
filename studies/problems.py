"""What every entry gets in one trial: a seed, starting positions, and the params of a problem."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import DeadbeatError, InputError
from ..inputs.positions.arrays import PAPER_AGENTS, as_positions, random_positions
from ..inputs.strategy.rule_import import load_module
from ..strategies.coo import Floats
from ..wording import option_name
from .entries import by_name

ProblemLike: TypeAlias = Callable[..., Mapping[str, Any]] | str | Path
"""A function of a generator, and of `agents` if it names that; or file.py:function."""
_PROBLEM_STREAM = 0x70726F62
"""Keeps the problem's draws apart from those of the positions, the channel and the agents."""


class TrialInput(NamedTuple):
    """What all entries share in one trial."""

    seed: int
    positions: Floats
    params: Mapping[str, Any]


def named_function(keyword: str, given: object) -> Callable[..., Any]:
    """A function, or file.py:function. In file.py alone, the function is named as the option is."""
    if isinstance(given, str | Path):
        where, colon, name = str(given).rpartition(":")
        if not colon or name.endswith(".py"):  # the colon may be that of a drive
            where, name = str(given), keyword
        module = load_module(where, keyword)
        try:
            given = reduce(getattr, name.split("."), module)
        except AttributeError:
            raise InputError(f"{where} has no function {name}") from None
    if not callable(given):
        raise InputError(f"{option_name(keyword)} takes a function, not {given!r:.60}")
    return given


def users_traceback(error: BaseException) -> str:
    """As Python prints it, but from the user's function on. Call this where it was caught."""
    below = error.__traceback__ and error.__traceback__.tb_next
    return "".join(traceback.format_exception(type(error), error, below)).rstrip()


class TrialSource:
    """Draws trials, in the caller's process. The last is kept, for the entries that follow."""

    def __init__(self, given: ProblemLike | None, dim: int | None) -> None:
        self.function = None if given is None else named_function("problem", given)
        self._dim = dim
        self._takes_agents = (
            self.function is not None and "agents" in inspect.signature(self.function).parameters
        )
        self._last: tuple[tuple[int, int | None], dict[str, Any]] | None = None

    def trial(self, seed: int, agents: int | None) -> TrialInput:
        """Without `agents`, there are as many as the problem has positions, or else the default."""
        params = dict(self._params(seed, agents or PAPER_AGENTS))
        if (given := params.pop("positions", None)) is None:
            dim = 1 if self._dim is None else self._dim
            return TrialInput(seed, random_positions(agents or PAPER_AGENTS, dim, seed), params)
        positions = as_positions(given)
        shape = zip(("agents", "dim"), (agents, self._dim), positions.shape, strict=True)
        for name, asked, found in shape:
            if asked not in (None, found):
                raise InputError(
                    f"{option_name('problem')} returned positions of shape {positions.shape}, but "
                    f"the study has {option_name(name, asked)}"
                )
        return TrialInput(seed, positions, params)

    def _params(self, seed: int, agents: int) -> dict[str, Any]:
        key = seed, agents if self._takes_agents else None
        if self.function is None:
            return {}
        if self._last is None or self._last[0] != key:
            random = np.random.default_rng([_PROBLEM_STREAM, seed])
            more = {"agents": agents} if self._takes_agents else {}
            try:
                drawn: object = self.function(random, **more)
            except Exception as error:
                trace = users_traceback(error)
                raise DeadbeatError(f"the problem failed with seed {seed}:\n{trace}") from None
            if not isinstance(drawn, Mapping):
                raise InputError(
                    f"{option_name('problem')} must return a dict of params, not {drawn!r:.60}"
                )
            self._last = key, by_name("problem", drawn)  # pyright: ignore[reportUnknownArgumentType]
        return self._last[1]
