"""How much of each budget a run used."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...strategies.base import Ints
from ...wording import counted, natural, visible
from ..budget import SWARM, rule_of
from ..record.model import Record
from ..record.timed import TrafficTimes, summed
from .traffic import Messages
from .unreported import Unreported

_TENTHS = 10


class BudgetUse(NamedTuple):
    """How much of one budget was used, by the agent that used the most or by the whole swarm."""

    name: str
    allowed: int
    used: int
    agent: str | None
    """None for the swarm."""
    time: float | None
    """Seconds after the swarm formed: when a total ran out, or when the busiest second began."""
    call: int | None = None
    """In a record with no times: the call in which a total of data ran out."""
    is_least: bool = False
    """Whether more may have been sent than the record shows."""

    @property
    def is_broken(self) -> bool:
        return self.used > self.allowed

    def to_dict(self) -> dict[str, object]:
        return {"allowed": self.allowed, "used": self.used, "agent": self.agent, "time": self.time}

    def __str__(self) -> str:
        rule = rule_of(self.name)
        who = "the swarm" if self.agent is None else f"agent {visible(self.agent)}"
        unit = "byte" if rule.in_bytes else "message"
        amount = counted(self.used, unit if rule.with_control else f"data {unit}")
        sent = f"{who} sent at least {amount}" if self.is_least else f"{who} sent {amount}"
        budget = f"the budget {self.name} is {self.allowed:,}"
        if self.call is not None:
            return f"{sent}, and {budget}: it ran out in call {self.call:,}"
        if self.time is None:
            return f"{sent}, and {budget}"
        if rule.per_second:
            return f"{sent} in the second from {self.time:.1f} s, and {budget}"
        when = "while the swarm formed" if self.time < 0 else f"at {self.time:.1f} s"
        return f"{sent}, and {budget}: it ran out {when}"


class Spending:
    """The most that the record shows each node to have sent in the whole run."""

    def __init__(
        self, record: Record, messages: Messages, times: TrafficTimes, unreported: Unreported
    ) -> None:
        self.unreported = unreported
        # One count lacks calls that were too large to report, and one a crashed agent's last times.
        self.totals = {
            node: np.maximum(messages.by_agent(node), times.totals(node)) for node in record.members
        }
        """By node, as `Messages.by_agent` has them."""
        self.cut_short = unreported.received.keys() - unreported.staged
        """The nodes that ended with no last report, or whose last report was lost."""
        for node, received in unreported.received.items():
            if (received > (data := self.totals[node][:2])).any():
                np.maximum(data, received, out=data)
                self.cut_short.add(node)


class _Spender(NamedTuple):
    """A node, or the swarm as if it were one agent.

    `by_tenth` is (tenths, agents). For a total it has only the agent that sent the most.
    """

    node: str | None
    totals: Ints
    tenths: Ints
    by_tenth: Ints


def _spenders(
    record: Record, spending: Spending, times: TrafficTimes, name: str
) -> Iterator[_Spender]:
    rule = rule_of(name)
    columns = slice(int(rule.in_bytes), None if rule.with_control else 2, 2)
    for node in record.members:
        totals = spending.totals[node][columns].sum(axis=0)
        # A process may hold a million agents, so only the times that are needed are worked out.
        most = int(totals.argmax())
        rows = None if rule.per_second else slice(most, most + 1)
        tenths, sent = times.of(node, slice(None) if name.startswith(SWARM) else rows)
        yield _Spender(node, totals, tenths, sent[:, columns].sum(axis=1))


def _together(spenders: list[_Spender]) -> _Spender:
    tenths = np.concatenate([each.tenths for each in spenders])
    sent = np.concatenate([each.by_tenth for each in spenders])
    total = sum(int(each.totals.sum()) for each in spenders)
    return _Spender(None, np.array([total]), *summed(tenths, sent))


def _most_in_total(spender: _Spender, allowed: int) -> tuple[int, int, int | None]:
    """The amount, the agent's row, and the tenth in which it went over."""
    row = int(spender.totals.argmax())
    over = spender.tenths[spender.by_tenth[:, 0].cumsum() > allowed]
    return int(spender.totals[row]), row, int(over[0]) if len(over) else None


def _most_in_a_second(spender: _Spender) -> tuple[int, int, int | None]:
    """The amount, the agent's row, and the tenth in which that second began."""
    is_steady = spender.tenths >= 0
    tenths, sent = spender.tenths[is_steady], spender.by_tenth[is_steady]
    if not len(tenths):
        return 0, 0, None
    so_far = sent.cumsum(axis=0)
    seconds = so_far[tenths.searchsorted(tenths + _TENTHS) - 1] - so_far + sent
    start, row = divmod(int(seconds.argmax()), seconds.shape[1])
    return int(seconds[start, row]), row, int(tenths[start])


def _call_that_broke(
    messages: Messages, use: BudgetUse, nodes: list[str], rows: slice, calls: Sequence[int]
) -> int | None:
    """The first call after which these rows of these nodes had sent more data than is allowed."""
    column = int(rule_of(use.name).in_bytes)

    def sent_by(call: int) -> int:
        totals = (messages.running_totals.of(node, np.array([call])) for node in nodes)
        return sum(int(each[0, column, rows].sum()) for each in totals)

    # What was sent outside calls has no place among them.
    if not calls or sent_by(calls[-1]) != use.used:
        return None
    return calls[bisect_right(calls, use.allowed, key=sent_by)]


def budget_use(
    record: Record,
    messages: Messages,
    spending: Spending,
    times: TrafficTimes,
    calls: Sequence[int],
) -> Iterator[BudgetUse]:
    for name, allowed in record.header.budget.items():
        rule = rule_of(name)
        if not (spenders := list(_spenders(record, spending, times, name))):
            continue
        if name.startswith(SWARM):
            spenders = [_together(spenders)]
        found: list[tuple[BudgetUse, str | None, int]] = []
        for each in spenders:
            most = _most_in_a_second(each) if rule.per_second else _most_in_total(each, allowed)
            used, row, tenth = most
            agent = each.node and record.names_of(each.node)[row]
            time = None if tenth is None else tenth / _TENTHS
            found.append((BudgetUse(name, allowed, used, agent, time), each.node, row))
        use, node, row = min(found, key=lambda each: (-each[0].used, natural(each[0].agent or "")))
        if use.is_broken and use.time is None and not rule.with_control:
            whose = (record.members, slice(None)) if node is None else ([node], slice(row, row + 1))
            use = use._replace(call=_call_that_broke(messages, use, *whose, calls))
        is_least = bool(spending.cut_short) if node is None else node in spending.cut_short
        yield use._replace(is_least=is_least)
