"""Keeping a program's variables apart in its mixes and exchanges.

Steps of one stream share a turn of the strategy's matrices and a buffer for `lag`. Two variables
without names would share those too: each would get every second matrix, or the other's late values.
Only the program knows what is one variable, so this goes by where in it each step is made.
"""

import inspect
import weakref
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from types import CodeType, FrameType
from typing import NamedTuple, TypeGuard

import numpy as np

from ..errors import InputError
from ..network.protocol.wire import OVERFLOW_RISK, signature_with_phase
from ..wording import option_name
from .rounds.call import Call

_LONGEST_NAME = 200
_MOST_REMEMBERED = 1024
_NOT_THE_PROGRAM = "deadbeat.agents.", "deadbeat.engines.", "asyncio."


def is_stream(name: object) -> TypeGuard[str]:
    return isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()


def checked_stream(name: object) -> str:
    if not is_stream(name):
        raise InputError(
            f"a stream's name is text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
        )
    return name


class _Place(NamedTuple):
    """A call in the source."""

    file: str
    line: int | None
    column: int | None


class _Origin(NamedTuple):
    """Where a step was made, from the outermost function of the program, and what it passed."""

    places: tuple[_Place, ...]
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
        self._unused: dict[int, Callable[[], object]] = {}
        """Results of mixes that no step has been given yet, by id, oldest first."""
        self._newest: dict[int, int] = {}
        """The id of the latest result of each form."""

    def check(self, x: object, call: Call, wiring_has_varied: bool) -> None:
        """Raises InputError if this step seems to pass another variable than an earlier one."""
        frames = list(_program_frames())[::-1]
        form = _form_of(call)
        origin = _Origin(tuple(_place(frame.f_code, frame.f_lasti) for frame in frames), form)
        is_new = origin not in self._holders
        if is_new:
            if len(self._holders) >= _MOST_REMEMBERED:
                return
            self._holders[origin] = [_names_of(x, frame) for frame in frames]
        if wiring_has_varied and self._latest not in (None, origin) and not is_new:
            raise _refusal(origin, self._latest, "each would get only some of the matrices")
        before = self._latest_of_form.get(form, origin)
        if self._has_lag and before != origin:
            if not is_new or not self._is_one_variable(before, origin):
                lag = option_name("lag")
                raise _refusal(origin, before, f"with {lag} each would get the other's values")
        if self._is_older_result(x, form) and (self._has_lag or wiring_has_varied):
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
        """A loop over layers makes all its steps from one place, but their results tell of it."""
        self._newest[_form_of(call)] = id(value)
        try:
            self._unused[id(value)] = weakref.ref(value)
        except TypeError:
            if np.isscalar(value):
                self._unused[id(value)] = lambda: value
        if len(self._unused) > _MOST_REMEMBERED:
            del self._unused[next(iter(self._unused))]

    def _is_older_result(self, x: object, form: int) -> bool:
        held = self._unused.pop(id(x), None)
        return held is not None and held() is x and id(x) != self._newest.get(form, id(x))


def _form_of(call: Call) -> int:
    return signature_with_phase(call.signature, 0) | OVERFLOW_RISK


def _program_frames() -> Iterator[FrameType]:
    """The caller's stack, innermost first, as far as the event loop."""
    frame, has_begun = inspect.currentframe(), False
    while frame is not None:
        if not frame.f_globals.get("__name__", "").startswith(_NOT_THE_PROGRAM):
            has_begun = True
            yield frame
        elif has_begun:
            return
        frame = frame.f_back


@lru_cache(maxsize=_MOST_REMEMBERED)
def _place(code: CodeType, offset: int) -> _Place:
    """Not the offset itself, since Python compiles some expressions twice."""
    line, _, column, _ = next(islice(code.co_positions(), offset // 2, None))
    return _Place(code.co_filename, line, column)


def _names_of(x: object, frame: FrameType) -> set[str]:
    return {name for name, value in frame.f_locals.items() if value is x}


def _refusal(origin: _Origin, other: _Origin | None, harm: str) -> InputError:
    pairs = zip(origin.places, other.places if other else (), strict=False)
    where = "one line"
    if parted := next((pair for pair in pairs if pair[0] != pair[1]), None):
        where = " and ".join(f"{place.file}:{place.line}" for place in parted[::-1])
    return InputError(
        f"steps from {where} seem to pass different variables in turn, and {harm}. Name each, as "
        'in mix(x, stream="x"), or pass both in one call'
    )
