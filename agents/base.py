"""What the asyncio agent and the blocking agent share: joining, leaving, and making a call."""

import contextlib
import logging
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import cached_property, partial
from math import inf
from typing import (
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    NoReturn,
    TypeVar,
    cast,
)

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, RefusedCallError
from ..network.protocol.returns import error_text
from ..network.protocol.wire import STEPS, Request
from ..strategies.base import Ints
from ..strategies.coo import CooMatrix
from ..wording import option_name
from .buffers import Buffer, ModelBuffer, NotFiniteError, PlaceBuffer, Values, buffer_of
from .errors import UndeliveredError, error_of, inexact, refused
from .given import Given, Params
from .layers import Packing
from .log_entry import entry_of
from .notices import Notice, StillForming
from .result import Incoming, Result, Roster
from .rounds.call import Call
from .rounds.neighbours import Communicator
from .rounds.outcome import Outcome
from .runtime.driver import Driver
from .settings import AgentSettings
from .streams import UnnamedSteps, checked_stream, is_stream

_log = logging.getLogger("deadbeat")
_REDUCTIONS = "mean", "sum", "min", "max"
D = TypeVar("D", bound=Driver)


class _Refused(NamedTuple):
    """A call whose input could not be used, and what was raised on reading that."""

    call: Call
    error: Exception


class _Silence(NamedTuple):
    """An `exchange(None)`, and the agent's latest exchange on its stream."""

    call: Call
    latest: ModelBuffer | None


class _NoDriver:
    """Stands for the driver of an agent that has not joined."""

    def __init__(self, joins_with: str) -> None:
        self._error = f"this agent has not joined yet: use `{joins_with}(...) as agent`"

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else InputError(self._error)


Made = Buffer | _Refused | _Silence
"""A call that has been made, and whose result has yet to be given to the caller."""


def reduction(operation: object) -> str:
    """The operation given to `reduce`. An unknown one is quoted, so that it passes for no step."""
    return operation if isinstance(operation, str) and operation in _REDUCTIONS else repr(operation)


class AgentBase(Generic[D]):
    """What the two kinds of agent share. `packed`: arrays have a row for each of `names`."""

    _JOINS_WITH: ClassVar[str]

    def __init__(
        self, settings: AgentSettings, names: Sequence[str], packed: bool, given: Given
    ) -> None:
        self._settings, self._names, self._given = settings, names, given
        self._count = len(names) if packed else None
        self._packing = Packing(len(names), given.vectorized) if packed else None
        self._first: Communicator | None = None
        self._formed_at, self._name = 0.0, ""
        self._exchanged: dict[str, ModelBuffer] = {}
        """The latest on each stream, whose form a silent agent expects."""
        self._flat: tuple[CooMatrix, Ints] | None = None
        self._driver = cast("D", _NoDriver(self._JOINS_WITH))
        self._allowed: object = None
        """The latest swarm-wide call that passed its checks, and under which roster."""
        self._known: Communicator | None = None
        self._scatter_from, self._progress = settings.scatter_from or inf, ""
        self._unnamed: UnnamedSteps | None = None
        self._checked_under: Communicator | None = None
        self._last: Result | None = None

    @property
    def last(self) -> Result | None:
        """The latest result, with the roster that it belongs to."""
        return self._last

    def _check_not_joined(self) -> None:
        if not isinstance(self._driver, _NoDriver):
            raise InputError("an agent joins once: make a new one to join again")

    @contextlib.contextmanager
    def _joining(self, driver: D) -> Generator[D]:
        """The block waits for a roster. If it gets none, the driver is closed."""
        self._driver = driver
        try:
            yield driver
            self._first, self._formed_at = self._communicator, driver.node.formed_at or 0.0
            self._name = self.name
        except BaseException:
            driver.act(driver.node.leave)
            driver.close(hurry=True)
            raise

    @contextlib.contextmanager
    def _leaving(self, raised: type[BaseException] | None) -> Generator[D]:
        """The block leaves, waits until nobody needs this agent, and closes. If it fails, hurry."""
        driver = self._driver
        try:
            yield driver
        finally:
            if not driver.node.stopping and not driver.is_inherited:
                _log.warning("left %r without a farewell (%r)", self._settings.swarm, driver.error)
            driver.close(hurry=True)
        if raised is None and isinstance(driver.node.error, UndeliveredError):
            raise driver.node.error

    def _notice(self, notice: Notice) -> None:
        if isinstance(notice, StillForming):
            self._progress = notice.text
            _log.info(notice.text)
        else:
            _log.warning(notice.text)

    def _has_roster(self) -> bool:
        node = self._driver.node
        if node.communicator is not None or node.stopping:
            return True
        # A short wait is no news. A long one shows even where logging was never set up.
        if self._progress and node.time > node.intervals.patience / 2:
            _log.warning("swarm %r, %s", self._settings.swarm, self._progress)
            self._progress = ""
        return False

    @property
    def _communicator(self) -> Communicator:
        """The latest. A node that gives up its first roster has none until it gets another."""
        self._known = self._driver.node.communicator or self._known
        if self._known is None:
            raise self._driver.error
        return self._known

    @property
    def name(self) -> str:
        """What rosters call this agent. Unlike the index, it never changes."""
        return self._driver.node.me.label(0)

    @property
    def _first_roster(self) -> Communicator:
        return self._first or self._communicator

    @cached_property
    def params(self) -> Mapping[str, Any]:
        """What `params` gave."""
        return Params(self._given.params)

    @cached_property
    def row(self) -> Any:
        """Its row in the positions, or if deployed its first index. With `count`, an array."""
        rows = np.array(self._given.rows or self._first_roster.indices)
        rows.flags.writeable = False
        return rows if self._packing else int(rows[0])

    @cached_property
    def random(self) -> "np.random.Generator":
        """Its own generator, from the seed and its name. With `count`, each agent draws its row."""
        from .randomness import RowGenerators, generator_of  # NumPy's generators take megabytes

        me, first = self._driver.node.me, self._first_roster
        # A made-up name differs from run to run. A founder's index stands in for it, as it does in
        # a simulation, but a newcomer's may have been another's.
        names = [
            name or (str(index) if first.roster.epoch == 1 else me.label(row))
            for row, (name, index) in enumerate(zip(me.names, first.indices.tolist(), strict=True))
        ]
        generators = [generator_of(self._given.seed, name) for name in names]
        return cast("Any", RowGenerators(generators)) if self._packing else generators[0]

    @property
    def time(self) -> float:
        """Seconds since the swarm formed. On the array and virtual engines they are simulated."""
        return self._driver.now() - self._formed_at

    def log(self, /, **values: Any) -> None:
        """Record numbers or arrays by name. It is no call, and waits for nobody."""
        if values:
            driver, entry = self._driver, entry_of(values, self._count)
            driver.log(driver.node.calls_made, driver.now() - self._formed_at, entry)

    @property
    def index(self) -> int:
        """This agent's rank in the present roster. It changes when agents join or leave."""
        return int(self._communicator.indices[0])

    @property
    def indices(self) -> list[int]:
        """With `count`: the index of the agent behind each row."""
        return self._communicator.indices.tolist()

    @property
    def agents(self) -> int:
        return self._communicator.roster.size

    @property
    def calls(self) -> int:
        """How many calls have been made, finished or not. A newcomer's count is the swarm's."""
        return self._driver.node.calls_made

    @property
    def roster(self) -> Roster:
        """The present roster. For that of a result, see `last.roster`."""
        return Roster.of(self._communicator)

    @property
    def reads_from(self) -> list[int]:
        return self._communicator.strategy.reads_from(self.index)

    @property
    def address(self) -> str:
        """What another agent can give as a peer."""
        return self._driver.node.me.address

    @property
    def dropped(self) -> dict[str, int]:
        """Frames that arrived and could not be used, by reason."""
        return dict(self._driver.node.ledger.dropped)

    def _submit(
        self,
        x: Values | None,
        operation: str,
        weight: ArrayLike | None,
        out: object,
        stream: object,
    ) -> Made:
        """Make a call: copy its input, and give it the next number, even if it is refused."""
        driver = self._driver
        request: Any = operation  # until it has been checked
        try:
            made = self._buffer(x, request, weight, out, stream)
        except Exception as error:  # also from a user's own `__array__`, or for lack of memory
            reason = str(error) if isinstance(error, InputError) else error_text(error)
            refused_as = request if request in (*STEPS, "move") else "mean"
            call = Call.refused(len(self._names), refused_as, reason)
            if is_stream(stream):
                call.name_stream(stream)
            made = _Refused(call, error)
        driver.act(partial(driver.node.submit, made.call))
        if type(made) is PlaceBuffer:
            driver.log(self.calls, self.time, {"position": made.place})
        return made

    def _buffer(
        self, x: Any, request: Request, weight: ArrayLike | None, out: object, stream: object
    ) -> Buffer | _Silence:
        driver, is_step = self._driver, request in STEPS
        if request == "move":
            return self._place_buffer(x)
        if request == "exchange" and cast("object", x) is None:
            return self._silence("" if stream is None else checked_stream(stream))
        if not is_step:
            if (kind := (request, weight is None, driver.node.communicator)) != self._allowed:
                self._check_operation(request, weight)
                self._allowed = kind
        scatter_from, pool = inf if is_step else self._scatter_from, driver.node.pool
        buffer = buffer_of(x, request, scatter_from, self._packing, weight, out, pool)
        if driver.shared_memory is not None:
            driver.shared_memory.check(self._name, x, out)
        if stream is not None:
            buffer.call.name_stream(checked_stream(stream))
        elif is_step and (unnamed := self._unnamed_steps()):
            unnamed.check(x, buffer.call, driver.node.wiring_has_varied)
        if request == "exchange" and isinstance(buffer, ModelBuffer):
            self._exchanged[buffer.call.stream] = buffer
        return buffer

    def _silence(self, stream: str) -> _Silence:
        if (channel := self._settings.strategy.channel) and channel.lag:
            raise InputError(
                f"with {option_name('lag')}, each step carries an earlier one's value, so an agent "
                f"cannot be silent: for late messages use {option_name('delay')}"
            )
        latest = self._exchanged.get(stream)
        return _Silence(Call.silent(len(self._names), stream, latest and latest.call), latest)

    def _reader_of(self, made: _Silence) -> ModelBuffer:
        """What gives the neighbours' values their form."""
        call, buffer = made.call, made.latest
        if buffer is None or not buffer.call.values.size:
            rows = call.values.reshape(len(call.values), *call.shape)
            x, pool = rows if self._packing else rows[0], self._driver.node.pool
            buffer = ModelBuffer(x, "exchange", inf, self._packing, None, None, pool)
        return buffer

    def _place_buffer(self, place: Values) -> PlaceBuffer:
        if self._settings.strategy.radius is None:
            raise InputError(
                f"a move finds the neighbours within {option_name('radius')}, and none was given: "
                "give one, or to show a place on fixed links use `agent.log(position=…)`"
            )
        return PlaceBuffer(place, self._count)

    def _unnamed_steps(self) -> UnnamedSteps | None:
        """None where variables cannot leak into each other: on one matrix, with no lag."""
        if (communicator := self._communicator) is not self._checked_under:
            self._checked_under, channel = communicator, self._settings.strategy.channel
            has_lag = bool(channel and channel.lag)
            with contextlib.suppress(InputError):  # no strategy for this roster: the call says so
                if self._unnamed is None and (has_lag or communicator.strategy.step_phase(1)):
                    self._unnamed = UnnamedSteps(has_lag)
        return self._unnamed

    def _check_operation(self, operation: str, weight: ArrayLike | None) -> None:
        if operation not in _REDUCTIONS:
            raise InputError(f"the operation must be mean, sum, min or max, not {operation}")
        if weight is not None and operation != "mean":
            raise InputError(f"a weight applies to a mean, not to {operation}")
        try:
            strategy = self._communicator.strategy
        except InputError:  # it cannot run on this roster: the call will say so
            return
        strategy.check_operation(operation)

    def _is_over(self, made: Made) -> Callable[[], bool]:
        """A refusal is raised at once. Its call goes on, to tell the others."""
        call, node = made.call, self._driver.node
        if isinstance(made, _Refused):
            return lambda: True
        return lambda: call.outcome is not None or node.stopping

    def _may_leave(self, raised: type[BaseException] | None) -> Callable[[], bool]:
        """Refused and cancelled calls still count, so they get a patience in which to end."""
        node = self._driver.node
        if raised is not None and not issubclass(raised, Exception):  # such as Ctrl-C
            return lambda: True
        since: float | None = None

        def may_leave() -> bool:
            nonlocal since
            since = node.time if since is None else since
            is_late = node.time - since >= node.intervals.patience
            return node.calls_made == node.calls_completed or node.stopping or is_late

        return may_leave

    def _result(self, made: Made, flat: bool = False) -> Result:
        call = made.call
        if isinstance(made, _Refused):
            if call.due is None:  # the agent has stopped, and takes no calls
                raise self._driver.error
            cause = None if isinstance(made.error, InputError) else made.error
            error = RefusedCallError(refused(call.due, self.name, call.refusal).mismatch)
            error.is_not_finite = isinstance(made.error, NotFiniteError)
            raise error from cause
        if (outcome := call.outcome) is None:
            raise self._driver.error
        if outcome.failure is not None:
            raise error_of(outcome.failure)
        if not outcome.is_exact and outcome.inputs is None:
            raise inexact(self._settings, outcome.rounds)
        if isinstance(made, _Silence):
            made = self._reader_of(made)
        if call.request == "exchange":
            value = self._by_link(made, outcome) if flat else self._by_name(made, outcome)
        else:
            value = made.value(outcome.values)
            if self._unnamed is not None and call.request == "mix" and not call.stream:
                self._unnamed.returned(value, call)
        self._last = result = Result(value, call, outcome, self._count is not None)
        return result

    def _by_link(self, buffer: Buffer, outcome: Outcome) -> Incoming:
        """The value of a flat exchange."""
        inputs = outcome.inputs
        assert inputs is not None and inputs.rows is not None and isinstance(buffer, ModelBuffer)
        weights = inputs.weights
        if self._flat is None or self._flat[0] is not weights:
            # In a small swarm one link may have several weights.
            links = weights.rows.astype(np.int64) * weights.size + weights.columns
            self._flat = weights, np.sort(np.unique(links, return_index=True)[1])
        came = self._flat[1]
        if inputs.absent is not None:
            came = came[~inputs.absent[came]]
        rows = outcome.communicator.indices.searchsorted(weights.rows[came])
        return Incoming(rows, weights.columns[came], buffer.of_links(inputs.rows.take(came, 0)))

    def _by_name(self, buffer: Buffer, outcome: Outcome) -> Any:
        """The value of an exchange."""
        inputs, roster = outcome.inputs, outcome.communicator.roster
        assert inputs is not None and inputs.rows is not None and isinstance(buffer, ModelBuffer)
        values: dict[int, dict[str, Any]] = {i: {} for i in outcome.communicator.indices.tolist()}
        for entry, (reader, sender, _) in enumerate(inputs.entries()):
            if (name := roster.names[sender]) in roster.repeated_names:
                raise InputError(f"an exchange goes by names, and several agents are named {name}")
            if inputs.absent is None or not inputs.absent[entry]:
                row = inputs.rows[entry : entry + 1].copy()
                values[reader][name] = buffer.of_one_agent(row)
        return next(iter(values.values())) if self._count is None else list(values.values())
