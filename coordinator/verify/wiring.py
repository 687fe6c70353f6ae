"""Whether the messages that agents counted are the strategy's links, in a call of any kind."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...strategies.base import Ints, Strategy
from ..record.model import Record
from ..record.series import SIDES, CallSeries, Side, Traffic


def _pattern(series: CallSeries, traffic: dict[Side, list[Traffic]]) -> object:
    """All that the audit of one swarm-wide call depends on."""
    messages = Counter(
        (side, some.node, some.first, some.rounds, some.senders.tobytes(), some.receivers.tobytes())
        for side, parts in traffic.items()
        for some in parts
    )
    whole = {finish.node for finish in series.finishes() if finish.is_whole}
    return series.roster, series.rounds, whole, dict(messages)


class WiringAudit:
    """Checks one series after another, and remembers the links that each roster should have."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._links: dict[tuple[str, bool, int], tuple[Ints, Ints]] = {}
        self._keys: dict[tuple[str, bool, int, str, Side], Ints] = {}
        self._last_right: object = None

    def first_problem(self, series: CallSeries, strategy: Strategy) -> tuple[int, str] | None:
        """The earliest call that is wrong, and how."""
        traffic: dict[Side, list[Traffic]] = {side: list(series.traffic(side)) for side in SIDES}
        # A program's averages all send the same messages, and comparing is quicker than checking.
        pattern = _pattern(series, traffic) if series.is_swarm_wide else None
        if pattern is not None and pattern == self._last_right:
            return None
        if problems := list(self._problems(series, strategy, traffic)):
            row, text = min(problems, key=lambda problem: problem[0])
            return int(series.calls[row]), text
        self._last_right = pattern
        return None

    def _problems(
        self, series: CallSeries, strategy: Strategy, traffic: dict[Side, list[Traffic]]
    ) -> Iterator[tuple[int, str]]:
        """Each with the row of its call."""
        taken = series.rounds
        ends = (some.first + some.rounds - 1 for parts in traffic.values() for some in parts)
        last = max(ends, default=0)
        # Messages can be sent for a round that nobody lived to take.
        if last > min(taken + 1, strategy.finite_rounds or taken + 1):
            yield 0, f"messages are recorded in round {last}, which nobody took"
            return
        wiring = series.wiring(strategy, max(last, taken))
        for side, parts in traffic.items():
            for some in parts:
                yield from self._strays(series, strategy, wiring, side, some)
        for side, parts in traffic.items():
            yield from self._wrong_counts(series, strategy, wiring[:, :taken], side, parts)

    def _due(
        self, series: CallSeries, strategy: Strategy, wiring: int, node: str, side: Side
    ) -> Ints:
        """A key for each link of this wiring on which the node sends, or receives."""
        roster = series.roster
        which = roster.digest, series.is_swarm_wide, wiring
        if (keys := self._keys.get((*which, node, side))) is None:
            if which not in self._links:
                self._links[which] = series.links(strategy, wiring)
            senders, receivers = self._links[which]
            is_ours = np.zeros(roster.size, bool)
            is_ours[roster.indices[node]] = True
            ours = is_ours[senders if side == "sent" else receivers]
            keys = receivers[ours].astype(np.int64) * roster.size + senders[ours]
            self._keys[*which, node, side] = keys
        return keys

    def _strays(
        self, series: CallSeries, strategy: Strategy, wiring: Ints, side: Side, some: Traffic
    ) -> Iterator[tuple[int, str]]:
        roster = series.roster
        keys = some.receivers.astype(np.int64) * roster.size + some.senders
        used = wiring[some.rows, some.first - 1 : some.first - 1 + some.rounds]
        for number in dict.fromkeys(used.ravel().tolist()):
            due = self._due(series, strategy, number, some.node, side)
            if keys.tobytes() != due.tobytes() and len(stray := np.setdiff1d(keys, due)):
                place, later = np.argwhere(used == number)[0]
                receiver, sender = divmod(int(stray[0]), roster.size)
                text = (
                    f"in round {some.first + later} {self._record.describe(roster, sender)} sent "
                    f"to {self._record.describe(roster, receiver)}, off the strategy's links"
                )
                yield int(some.rows[place]), text

    def _wrong_counts(
        self, series: CallSeries, strategy: Strategy, wiring: Ints, side: Side, parts: list[Traffic]
    ) -> Iterator[tuple[int, str]]:
        """A node that took every round must have counted a message on each of its links."""
        roster = series.roster
        places = {node: place for place, node in enumerate(roster.indices)}
        counted = np.zeros((len(places), len(wiring)), np.int64)
        for some in parts:
            counted[places[some.node], some.rows] += some.rounds * len(some.senders)
        is_whole = np.zeros(counted.shape, bool)
        for finish in series.finishes():
            is_whole[places[finish.node], finish.rows] = finish.is_whole
        due = np.zeros_like(counted)
        for number in set(wiring.ravel().tolist()):
            links = [len(self._due(series, strategy, number, node, side)) for node in places]
            due += np.outer(links, (wiring == number).sum(axis=1))
        if (wrong := is_whole & (counted != due)).any():
            row, place = map(int, np.argwhere(wrong.T)[0])
            agent = self._record.describe(roster, int([*roster.indices.values()][place][0]))
            text = (
                f"the process of {agent} {side} {counted[place, row]} data messages, where the "
                f"strategy has {due[place, row]}"
            )
            yield row, text
