"""Every error that deadbeat raises on purpose, with the exit status that goes with it."""

from collections.abc import Sequence


class DeadbeatError(Exception):
    """The root of deadbeat's errors. Its message names the cause and, if there is one, the cure."""

    status = 1


class InputError(DeadbeatError, ValueError):
    """A file, option or argument cannot be used."""

    status = 2


class MismatchError(DeadbeatError, ValueError):
    """Agents passed different shapes, types or operations to the same call."""


class RefusedCallError(InputError, MismatchError):
    """One agent's input to a call was refused. It and all who would have used that get this."""

    is_not_finite = False
    """Whether this agent's own input held a NaN or an infinity, as when an iteration diverges."""


class LimitError(DeadbeatError, RuntimeError):
    """A call could not finish inside a limit."""


class SwarmError(DeadbeatError, ConnectionError):
    """The swarm did not form, lost its quorum, or went on without this agent.

    `seen` names the agents that were in touch, and `missing` those that were waited for.
    """

    status = 3

    def __init__(self, message: str, seen: Sequence[str] = (), missing: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.seen = tuple(seen)
        self.missing = tuple(missing)


class StoppedError(DeadbeatError):
    """A signal asked the process to stop."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by signal {signal_number}")
        self.status = 128 + signal_number
