"""Bringing a node level with the others when the roster changes.

A call that any member of the next roster has finished is never run again. A node that lacks its
result fetches it, and keeps it aside until the roster is decided.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...network.protocol.messages import Contact, Failure, Fetch, Level, ResultTransfer
from ...network.protocol.wire import RESIDUALS, Piece, call_key, piece_header, same_call
from .call import Call
from .fetching import Fetcher, SharedResult
from .outcome import Outcome
from .pieces import Transfers, Upload
from .steps import NeighbourSteps

_MOST_FAILURES = 32
"""A failure that waits for nobody lets a node run ahead, and a vote must stay small."""


class _Backlog(NamedTuple):
    """Calls up to `level.completed`, which others finished under the roster of `steps`."""

    level: Level
    steps: NeighbourSteps
    result: SharedResult | None


class Leveller:
    """Holds the latest result for others to fetch, and fetches it from them."""

    def __init__(self, transfers: Transfers) -> None:
        self._transfers = transfers
        self.latest: SharedResult | None = None
        """The latest result that this node has finished, or that a decision has made its own."""
        self.failures: tuple[tuple[int, Failure], ...] = ()
        """Those since that result, as in a `Level`."""
        self.backlog: deque[_Backlog] = deque()
        self._fetched: SharedResult | None = None
        self._fetcher = Fetcher(transfers)
        self.ask_next = self._fetcher.ask_next
        self._uploads: dict[str, tuple[int, Upload]] = {}
        """Large results on their way out, by the id of whoever asked, with its ticket."""

    def finished(self, call: Call, outcome: Outcome) -> None:
        """Remember how this node ended a swarm-wide call, for members that are behind."""
        if outcome.failure is None:
            values, digest = outcome.values, outcome.communicator.roster.digest
            signature = call.signature
            if values.dtype.kind == "c":
                signature |= RESIDUALS
            self._keep(SharedResult(digest, call.number, signature, outcome.rounds, values))
            self.failures = ()
        elif not self.failures or self.failures[-1][1] != outcome.failure:
            self.failures = (*self.failures, (call.number, outcome.failure))[-_MOST_FAILURES:]

    def _keep(self, result: SharedResult) -> None:
        self.latest = result
        if self._uploads:
            self._uploads.clear()

    def free_latest(self) -> None:
        """Every member has the latest result."""
        if self.latest is not None:
            self._keep(self.latest._replace(values=None))

    def fetch(self, level: Level | None, completed: int, sources: Iterable[Contact]) -> bool:
        if level is None or completed >= level.result or self._find(level.result):
            return True
        self._fetcher.want(level.result, sources)
        return False

    def _find(self, call: int) -> SharedResult | None:
        return next((r for r in (self.latest, self._fetched) if r and r.call == call), None)

    def answer(self, fetch: Fetch) -> None:
        result = self._find(fetch.call)
        if result is None or result.roster != fetch.roster or result.values is None:
            return
        transfers, asker, row = self._transfers, fetch.sender, result.row()
        ticket, upload = self._uploads.get(asker.id, (-1, None))
        if len(row) <= transfers.smallest:
            fields = {"signature": result.signature, "rounds": result.rounds, "value": bytes(row)}
            transfers.outbox.send(
                asker, ResultTransfer, roster=result.roster, call=result.call, **fields
            )
        elif fetch.ticket > ticket:
            key, tag = call_key(bytes.fromhex(result.roster), result.call), transfers.outbox.tag
            header = piece_header(tag, key, result.rounds, fetch.ticket, result.signature)
            upload = transfers.upload(asker.address, header, [row], is_result=True)
            self._uploads[asker.id] = fetch.ticket, upload
        elif upload and fetch.ticket == ticket:
            upload.send_marker()

    def receive(self, answer: ResultTransfer | Piece) -> bool:
        """True if that completes the result that was wanted."""
        result = self._fetcher.receive(answer)
        self._fetched = result or self._fetched
        return result is not None

    def reached(self, completed: int) -> int:
        """The last call that is over for this node, whether or not its caller has made it yet."""
        return self.backlog[-1].level.completed if self.backlog else completed

    def holds(self, level: Level | None) -> bool:
        return level is None or not level.result or self._find(level.result) is not None

    def decided(
        self, roster: str, level: Level | None, completed: int, old: NeighbourSteps | None
    ) -> None:
        """A roster is installed. A fetched result now becomes this node's own, or is void."""
        completed = self.reached(completed)
        if level is not None and old is not None and level.completed > completed:
            result = self._find(level.result)
            self.backlog.append(_Backlog(level, old, result))
            self.latest, self.failures = result or self.latest, level.failures
        self._fetched = None
        self._fetcher.reset(roster)

    def outcome(self, call: Call) -> Outcome:
        """The outcome of the first call in the backlog, which is for the whole swarm."""
        level, steps, result = self.backlog[0]
        values, communicator = call.values, steps.communicator
        if result is not None and result.call == call.number:
            row = result.row()
            dtype: Any = np.dtype(complex) if result.signature & RESIDUALS else values.dtype
            is_whole = len(row) == values.shape[1] * dtype.itemsize
            if same_call(result.signature, call.signature) and is_whole:
                is_exact = call.scatters or communicator.round_budget(values[0].nbytes).is_exact
                values = np.broadcast_to(np.frombuffer(row, dtype), values.shape)
                return Outcome(communicator, values, result.rounds, None, is_exact, adopted=True)
        failure = Failure(
            mismatch=f"call {call.number} does not match: the others made another kind of call"
        )
        for first, each in level.failures:
            if first <= call.number:
                failure = each
        # An attempt under an earlier roster is not the one in which the others failed.
        if call.attempts and call.attempts[-1].communicator.digest == communicator.digest:
            return call.attempts[-1].cut_short(failure)
        return Outcome(communicator, values, 0, failure, False, adopted=True)
