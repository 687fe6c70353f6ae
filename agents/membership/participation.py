"""A node's part in its swarm: a `Rendezvous` until it has a roster, and then a `Membership`."""

import weakref
from collections.abc import Iterable

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ..roster import NodeRoster
from . import events
from .discovery import Discovery
from .follower import Follower
from .machine import Membership
from .rendezvous import Rendezvous
from .state import NodeState


class Participation:
    """Passes each input to the machine that is running, and changes machines when that one ends."""

    def __init__(self, state: NodeState) -> None:
        self.state = state
        this = weakref.proxy(self)  # A cycle would leave each simulated node to Python's collector.
        self._discovery = Discovery(state, lambda: this.machine.leader)
        self.prober = self._discovery.prober
        self.machine: Rendezvous | Membership = Rendezvous(state, self._discovery)
        self.member: Membership | None = None
        """The same machine, if the node has a roster."""

    @property
    def roster(self) -> NodeRoster | None:
        return self.member.state.roster if self.member else None

    @property
    def leader(self) -> m.Contact:
        """The node that this one follows, which may be itself."""
        return self.machine.role.leader

    @property
    def heeds_beacons(self) -> bool:
        return not isinstance(self.machine, Rendezvous) or self.machine.is_searching

    @property
    def waited(self) -> float:
        """Seconds without a roster, frozen or leaving, and without data moving."""
        return self.state.timeouts.waited_for_roster

    def rests_for(self) -> float:
        """The seconds for which a member needs no tick, as long as nothing is amiss."""
        member, clock = self.member, self.state.clock
        return 0.0 if member is None or clock.was_suspended else member.role.rests_until - clock.now

    def is_watched(self) -> bool:
        """Whether it follows a leader that would change the roster if this node were lost."""
        role = self.machine.role
        return type(role) is Follower and role.is_loyal()

    def contacts(self) -> Iterable[m.Contact]:
        """The nodes that it may write to again."""
        applicants = (each.member for each in self.machine.role.applicants())
        return self.leader, *applicants, *(self.roster.members if self.roster else ())

    def replaces(self, nodes: Iterable[str]) -> None:
        """This node has the agents of these, so that peers must not count them as lost too."""
        self._discovery.learn_lost(dict.fromkeys(nodes, 0))

    def _change_machines(self) -> None:
        """If the running machine has ended, start the other."""
        while self.state.exit is None:
            if (member := self.member) is not None:
                if member.starts_over_at is None:
                    return
                self.machine, self.member = Rendezvous(self.state, self._discovery), None
                self.machine.start_over(member.starts_over_at)
            elif isinstance(old := self.machine, Rendezvous) and (first := old.first_roster):
                self.machine = self.member = Membership(self.state, self._discovery, first.roster)
                self.machine.start(first, old.role.applicants())
            else:
                return

    def receive(self, message: m.ControlMessage, kind: Kind) -> None:
        self.machine.receive(message, kind)
        self._change_machines()

    def on_refused(self, address: str) -> None:
        """Nothing listens at this address."""
        self._discovery.on_refused(address)
        self.machine.on_refused(address)
        self._change_machines()

    def collect_result(self) -> bool:
        """Go on if the result that is being fetched is now here. True if it is."""
        if (is_here := self.state.calls.collect()) and self.member:
            self.member.on_result()
            self._change_machines()
        return is_here

    def announce(self) -> None:
        """This node has reached a point that its leader may be waiting for."""
        self.machine.announce()
        self._change_machines()

    def review(self) -> None:
        """Act on whatever has become possible."""
        self.machine.review()
        self._change_machines()

    def tick(self) -> None:
        state = self.state
        if state.clock.was_suspended:
            state.clock.was_suspended = False
            state.log(events.WasSuspended())
            self.machine.on_suspension()
        self.machine.tick()
        self._change_machines()
        if member := self.member:
            member.admission.look_for_twins(member.is_leading)
        if state.timeouts.roster_is_overdue():
            self.machine.on_timeout()

    def leave(self) -> None:
        """Ask to leave. `announce` tells the others."""
        self.state.leaving = True
        self.state.timeouts.await_roster_afresh()
        self.state.log(events.WantsToLeave())
