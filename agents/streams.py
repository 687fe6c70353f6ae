"""Keeping a program's variables apart in its mixes and exchanges.

Steps of one stream share a turn of the strategy's matrices and a buffer for `lag`. Two variables
without names would share those too: each would get every second matrix, or the other's late values.
Only the program knows what is one variable, so this goes by where in it each step is made.
"""

import weakref
from collections import defaultdict, deque
from collections.abc import Callable
from types import FrameType
from typing import NamedTuple, TypeGuard

import numpy as np

from ..errors import InputError
from ..network.protocol.wire import OVERFLOW_RISK, signature_with_phase
from ..strategies.base import Floats
from ..wording import option_name
from .rounds.call import Call
from .runtime.call_stack import CallStacks, Place

_LONGEST_NAME = 200
_MOST_REMEMBERED = 1024
_MOST_VARIABLES, _SAMPLED = 256, 32
_BEYOND_CHANCE = 12
"""Steps in a row. One variable with few possible values can equal an older result by chance."""


def is_stream(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()


def checked_stream(name: object) -> str:
    if not is_stream(name):
        raise InputError(
            f"a stream's name is text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
        )
    return name


class _Origin(NamedTuple):
    """Where a step was made, from the outermost function of the program, and what it passed."""

    lane: int
    places: tuple[Place, ...]
    form: int


class UnnamedSteps:
    """One agent's steps without a stream, under `lag` or wiring that may vary with time."""

    def __init__(self, has_lag: bool) -> None:
        self._has_lag = has_lag
        self._holders: dict[_Origin, list[set[str]]] = {}
        """For each origin so far: the variables that first held its input, in each function."""
        self._latest: _Origin | None = None
        self._latest_of_form: dict[int, _Origin] = {}
        """Each form of argument has its own buffer for `lag`."""
        self._results: defaultdict[int, _Results] = defaultdict(_Results)
        self._stacks = CallStacks()

    def check(self, x: object, call: Call, wiring_has_varied: bool) -> None:
        """Raises InputError if this step seems to pass another variable than an earlier one."""
        lane, callers = self._stacks.find()
        form = _form_of(call)
        origin = _Origin(lane, tuple(caller.place for caller in callers), form)
        is_new = origin not in self._holders
        if is_new:
            if len(self._holders) >= _MOST_REMEMBERED:
                return
            self._holders[origin] = [_names_of(x, caller.frame) for caller in callers]
        if wiring_has_varied and self._latest not in (None, origin) and not is_new:
            raise _refusal(origin, self._latest, "each would get only some of the matrices")
        before = self._latest_of_form.get(form, origin)
        if self._has_lag and before != origin:
            if not is_new or not self._is_one_variable(before, origin):
                lag = option_name("lag")
                raise _refusal(origin, before, f"with {lag} each would get the other's values")
        if self._results[form].is_older(x, call) and (self._has_lag or wiring_has_varied):
            raise _refusal(origin, None, "they would share one turn of the matrices, and one lag")
        self._latest = self._latest_of_form[form] = origin

    def _is_one_variable(self, one: _Origin, other: _Origin) -> bool:
        """Whether the function in which two origins part passed the same variable to both."""
        levels = zip(
            one.places, other.places, self._holders[one], self._holders[other], strict=False
        )
        parted = (ours & theirs for here, there, ours, theirs in levels if here != there)
        return bool(next(parted, None))

    def returned(self, value: object, call: Call) -> None:
        if (results := self._results.get(_form_of(call))) is not None:
            results.returned(value, call)


class _Results:
    """The results of the mixes of one form.

    A loop over layers makes all its steps from one place, but passes each an earlier result.
    """

    def __init__(self) -> None:
        self._unused: dict[int, Callable[[], object]] = {}
        """Those that no step has been given yet, by id, oldest first."""
        self._newest: int | None = None
        self._samples: deque[bytes] = deque(maxlen=_MOST_VARIABLES)
        """Some numbers of each, newest first."""
        self._distances: set[int] = set()
        """How many steps back the result was that each of the last `_repeats` steps passed."""
        self._repeats = 0

    def returned(self, value: object, call: Call) -> None:
        assert call.outcome is not None
        self._samples.appendleft(_sample(call.outcome.values))
        self._newest = id(value)
        try:
            self._unused[id(value)] = weakref.ref(value)
        except TypeError:
            if np.isscalar(value):
                self._unused[id(value)] = lambda: value
        if len(self._unused) > _MOST_REMEMBERED:
            del self._unused[next(iter(self._unused))]

    def is_older(self, x: object, call: Call) -> bool:
        """Whether x is an earlier result than the newest: the same object, or again a copy."""
        held, sample = self._unused.pop(id(x), None), _sample(call.values)
        distances = set[int]()
        if sample in self._samples and sample != self._samples[0]:
            distances = {back for back, each in enumerate(self._samples) if each == sample}
        if not (kept := distances & self._distances):
            self._repeats = 0
        self._distances, self._repeats = kept or distances, self._repeats + 1
        is_same_object = held is not None and held() is x and id(x) != self._newest
        return is_same_object or self._repeats >= _BEYOND_CHANCE


def _sample(rows: Floats) -> bytes:
    flat = rows.reshape(-1)
    return flat[:: 1 + flat.size // _SAMPLED].tobytes()


def _form_of(call: Call) -> int:
    return signature_with_phase(call.signature, 0) | OVERFLOW_RISK


def _names_of(x: object, frame: FrameType) -> set[str]:
    return {name for name, value in frame.f_locals.items() if value is x}


def _refusal(origin: _Origin, other: _Origin | None, harm: str) -> InputError:
    pairs = zip(origin.places, other.places if other else (), strict=False)
    where = "one line"
    if parted := next((pair for pair in pairs if pair[0] != pair[1]), None):
        where = " and ".join(dict.fromkeys(f"{each.file}:{each.line}" for each in parted[::-1]))
    elif other is not None and other.lane != origin.lane:
        where = "tasks that run side by side"
    return InputError(
        f"steps from {where} seem to pass different variables in turn, and {harm}. Name each, as "
        'in mix(x, stream="x"), or pass both in one call'
    )
