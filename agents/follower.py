"""A follower reports to its leader, takes rosters from it, and replaces it if it falls silent."""

from typing import TYPE_CHECKING, Any

from ..network.ledger import Kind
from ..network.messages import ACTIVE, Claim, Contact, Install, Release, Report, Status
from .canvass import outranks
from .explanations import MOST_NAMED, no_quorum
from .roster import Roster, labels

if TYPE_CHECKING:
    from .membership import Membership


class Follower:
    def __init__(self, membership: "Membership", leader: Claim) -> None:
        self._m = membership
        self.leader = leader
        self._began = self._heard_at = self._sent_at = self._probed_at = membership.clock.now
        self._status: Status | None = None
        self._leads: set[str] = set()

    def report(self, kind: Kind) -> None:
        m = self._m
        self._sent_at = m.clock.now
        m.post.send(
            self.leader,
            Report,
            kind,
            serial=m.post.next_serial(),
            sent_at=m.clock.now,
            view=m.history.view,
            established=m.history.established,
            names=m.me.names if m.calls.held else None,
            completed=m.calls.completed,
            busy=m.calls.current is not None,
            leaving=m.leaving,
            blames=m.repair.blames(),
            leads=tuple(sorted(self._leads)),
            departed=tuple(sorted(m.history.departed)),
            lost=m.lost,
            watchers=m.journal.watchers(),
        )
        self._leads.clear()

    def announce(self) -> None:
        """This node has reached a point that the leader waits for."""
        self.report("closing" if self._m.leaving else "roster")

    def send_status(self, to: Contact, kind: Kind, **fields: Any) -> None:
        self._m.post.send(to, Status, kind, leader=self.leader, **fields)

    def hear_of(self, other: Claim) -> None:
        """Two groups that have met through their followers must become one."""
        if other.id in (self.leader.id, self._m.me.id):
            return
        if self._m.is_fresh:
            self._leads = {*sorted(self._leads)[:3], other.address}
        elif self._would_prefer(other):
            self._m.search.greet(other)

    def _would_prefer(self, other: Claim) -> bool:
        """A leader cut off from a better one must not take its followers down with it."""
        is_reforming = not self._m.is_fresh and self.leader.rank != ACTIVE
        return is_reforming and outranks(other, self.leader) and other.id not in self._m.dead

    def on_status(self, status: Status) -> None:
        m = self._m
        if status.sender.id != self.leader.id:
            if m.proves_link(status) and self._would_prefer(status.leader):
                m.hold()
                return m.follow(status.leader, [])
            return self.hear_of(status.leader)
        if status.leader.id != self.leader.id:
            # A new leader may still point to the one that has just handed over.
            if status.leader.id not in m.history.departed:
                m.lead(leads=() if status.leader.id == m.me.id else (status.leader,))
            return
        self.leader, self._status = status.leader, status
        if status.echo is not None:
            self._heard_at = max(self._heard_at, status.echo)
        m.history.establish(status.established)
        m.learn_lost(status.lost)
        is_called = False
        # The roll call that led to the present roster may still be on its way here.
        is_current = status.epoch >= m.history.epoch or (status.echo or 0.0) > self._began
        if status.gathering and is_current:
            is_called = not m.calls.held
            m.hold()
            m.show_progress(status.present)
            m.fetch_result(status.holder, status.completed)
        if is_called or status.echo is None:
            self.report("roster")

    def on_install(self, install: Install) -> None:
        m = self._m
        if (
            install.sender.id != self.leader.id
            or install.after != m.history.view
            or not m.calls.held
        ):
            return
        roster = Roster.decode(install.roster)
        if m.me.id not in roster or roster.epoch <= m.history.epoch:
            return
        m.history.establish(install.established)
        m.history.note_departed(install.departed)
        # The leader has checked the rosters that it knows. This node may know of others.
        if not m.history.has_quorum(roster.numbers.keys()):
            absent = [member for member in m.history.members().values() if member.id not in roster]
            raise no_quorum(m.settings, m.history, labels(roster.members), labels(absent))
        m.journal.hear_of(install.watchers)
        if roster.leader.id == m.me.id:
            m.post.send(install.sender, Release)
        m.take_roster(roster, install.completed, install.holder, install.fence)

    def on_dead(self, address: str, node: str | None = None) -> None:
        clock = self._m.clock
        is_silent = clock.since(self._heard_at) > clock.beat
        if node == self.leader.id or (
            node is None and address == self.leader.address and is_silent
        ):
            self._m.dead.add(self.leader.id)
            self._give_up()

    def _give_up(self) -> None:
        m, status = self._m, self._status
        if status is not None:
            m.learn_lost({self.leader.id: status.hosts})
        deputies = status.deputies if status else ()
        m.lead(suspect=self.leader.id, leads=tuple(d for d in deputies if d.id != m.me.id))

    def tick(self) -> None:
        m, clock = self._m, self._m.clock
        silent_for = clock.since(self._heard_at)
        if silent_for > clock.silence:
            return self._give_up()
        is_overdue = clock.due(self._heard_at, clock.beat + clock.tick)
        if is_overdue and clock.due(self._probed_at, 2 * clock.beat):
            self._probed_at = clock.now
            m.post.probes.append(self.leader.address)
        if clock.due(self._sent_at, clock.tick if silent_for > 2 * clock.beat else clock.beat):
            self.report("heartbeat")
            if m.is_fresh:
                m.search.greet_seeds(1, leading=False)
                if m.search.is_crowded and clock.since(self._began) > clock.silence / 2:
                    self._leads.update(m.search.next_seeds(3))

    def attendance(self) -> tuple[int, tuple[str, ...], tuple[str, ...]]:
        """How many agents are known to be there, some of their names, and who is missing."""
        if self._status is None:
            return len(self._m.me.names), labels([self._m.me], MOST_NAMED + 1), ()
        return self._status.present, self._status.seen, self._status.missing
