"""Ways of troubling a swarm. Each plays the network forward until its faults are over.

A schedule's processes host one to three agents each, and its links lose up to 30% of frames.
trial.py has the share of each kind of schedule, and its size.
"""

from collections.abc import Callable, Sequence, Set
from itertools import product
from math import inf

from ...engines.scenario import Crash, Fault, Partition, Pause
from ...engines.virtual_network import Host
from ...network.protocol.messages import (
    Accept,
    Decide,
    Prepare,
    Release,
    Vote,
    Welcome,
    decode,
    type_of,
)
from ...network.protocol.wire import PREFIX
from .swarm import PATIENCE, TIMEOUT, StressedSwarm

_ROSTER_CHANGE = Prepare, Vote, Accept, Decide, Welcome, Release


class Troubler:
    """Draws faults for one swarm, from that swarm's own generator."""

    def __init__(self, swarm: StressedSwarm, length: float = 1.0) -> None:
        """`length` scales how long the faults go on."""
        self._length = length
        self._swarm, self._network, self._random = swarm, swarm.network, swarm.random
        self._aimed: Callable[[], None] | None = None
        self._aimed_at: type = Prepare
        self._frames_to_go = 0
        self._cuts: list[Partition] = []
        self._network.filters.append(self._watch_for_change)

    def _inject(self, fault: Fault) -> None:
        if isinstance(fault, Partition) and fault.others is None:
            self._cuts.append(fault)
        for row in fault.rows:
            self._swarm.programs[row].faulted = True
        self._swarm.note(f"{type(fault).__name__} {fault.model_dump(exclude_defaults=True)}")
        self._network.schedule_fault(fault)

    def count_far_sides_as_faulted(self) -> None:
        """A cut round half of the agents or more, or of any roster, harms the rest just as much."""
        hosts = self._network.hosts
        groups = {roster.names for host in hosts for roster in host.rosters}
        groups.add(tuple(name for host in hosts for name in host.names))
        for cut, group in product(self._cuts, groups):
            inside = {name for row in cut.rows for name in hosts[row].names}
            if 2 * len(inside.intersection(group)) >= len(group):
                for host in hosts:
                    self._swarm.programs[host.row].faulted |= host.names[0] in group

    def _aim(self, action: Callable[[], None]) -> None:
        """Do this in the middle of sending some message of the next roster change."""
        self._aimed, self._aimed_at = action, self._random.choice(_ROSTER_CHANGE)
        self._frames_to_go = self._random.randint(0, 2)

    def _watch_for_change(self, source: Host, target: Host, frame: bytes) -> float:
        if self._aimed is not None and type_of(frame) is self._aimed_at:
            self._frames_to_go -= 1
            if self._frames_to_go < 0:
                action, self._aimed = self._aimed, None
                action()
        return 0.0

    def _minority(self, hosts: Sequence[Host], most: int | None = None) -> list[Host]:
        """Fewer than half of these hosts' agents. Half the time, the leader is the first."""
        random, order = self._random, self._random.sample(hosts, len(hosts))
        if random.random() < 0.5:
            order.sort(key=lambda host: host.node is None or not host.node.standing.is_leading)
        room = (sum(len(host.names) for host in hosts) - 1) // 2
        chosen: list[Host] = []
        for host in order[: most or random.randint(1, max(1, len(hosts) // 2))]:
            if len(host.names) <= room:
                chosen.append(host)
                room -= len(host.names)
        return chosen

    def _harm(self, victims: Sequence[Host], others: Sequence[Host] = ()) -> None:
        """One kind of fault for all victims. A broken link may end at one of `others`."""
        random, now, rows = self._random, self._network.now, tuple(host.row for host in victims)
        seconds = PATIENCE * random.choice([random.uniform(0.5, 1.6), random.uniform(1, 3)])
        kind = random.choice(
            ["crash", "crash", "restart", "pause", "cut", "cut", "cut", "flap", "link", "late"]
        )
        if not victims:
            return
        if kind in ("crash", "restart"):
            for host in victims:
                self._inject(Crash(agent=host.row, silent=random.random() < 0.5, time=now))
                if kind == "restart":
                    self._swarm.join(host.address)
        elif kind == "pause":
            for row in rows:
                self._inject(Pause(agent=row, seconds=seconds, time=now))
        elif kind == "cut":
            blocks = random.choice(["both", "in", "out"])
            self._inject(Partition.of(agents=rows, seconds=seconds, blocks=blocks, time=now))
        elif kind == "flap":
            for _ in range(random.randint(2, 4)):
                down = PATIENCE * random.uniform(0.2, 1.4)
                self._inject(Partition.of(agents=rows, seconds=down, time=now))
                now += down + PATIENCE * random.uniform(0.02, 0.3)
                self._network.quiet_from = max(self._network.quiet_from, now)
        elif kind == "link":
            for _ in range(random.randint(1, 3)):
                one, other = random.choice(rows), random.choice([*victims, *others]).row
                blocks = random.choice(["both", "out"])
                self._inject(
                    Partition.of(
                        agents=(one,), others=(other,), seconds=seconds, blocks=blocks, time=now
                    )
                )
        else:
            self._make_late(rows, seconds)

    def _make_late(self, rows: Sequence[int], seconds: float) -> None:
        """Frames to and from these hosts come later than the patience: in order, or in any."""
        network, random = self._network, self._random
        end, is_in_order = network.now + seconds, random.random() < 0.5
        erratic = {network.hosts[row].names[0] for row in rows if not is_in_order}
        # If late frames do not all come at the end, a member is next heard by its next heartbeat.
        all_heard_at = end if is_in_order else end + PATIENCE / 10

        def delay(source: Host, target: Host, frame: bytes) -> float:
            if type_of(frame) is Accept:
                is_late = source.row in rows and network.now < all_heard_at
                self._excuse_those_put_out(source, frame, is_late, erratic)
            if network.now >= end or (source.row in rows) == (target.row in rows):
                return 0.0
            return end - network.now if is_in_order else random.uniform(0, 3 * PATIENCE)

        for row in rows:
            self._swarm.programs[row].faulted = True
        self._swarm.note(f"frames of hosts {rows} are late for {seconds:.1f} s")
        network.filters.append(delay)
        network.at(end + PATIENCE, network.filters.remove, delay)
        network.quiet_from = max(network.quiet_from, end + (0 if is_in_order else 3 * PATIENCE))

    def _excuse_those_put_out(
        self, proposer: Host, frame: bytes, is_late: bool, erratic: Set[str]
    ) -> None:
        """Count as faulted the healthy members that late frames may cost their place.

        A proposer that `is_late`, but happens to hear some in time, cannot tell that the delay is
        its own. One that happens to hear an `erratic` host in time sees a slow link with two ends.
        """
        accept, _ = decode(frame, PREFIX.unpack_from(frame)[2])
        assert isinstance(accept, Accept)
        # A proposer that is a quorum by itself already has the next roster.
        roster = next(each for each in proposer.rosters[::-1] if each.digest == accept.roster)
        proposal = accept.proposal
        numbers = {number for number, why in proposal.expelled if is_late or why.other in erratic}
        numbers.update(proposal.lost if is_late else ())
        for host in self._swarm.members():
            if host.node and roster.numbers.get(host.node.me.id) in numbers:
                self._swarm.programs[host.row].faulted = True

    def _wait_until(self, is_met: Callable[[], bool], seconds: float) -> bool:
        for _ in range(int(4 * seconds)):
            if is_met():
                return True
            self._network.wait(0.25)
        return False

    def settle(self) -> bool:
        """Wait until every living host has finished a call that began after now."""
        swarm, call = self._swarm, self._swarm.latest_call() + 2

        def is_settled() -> bool:
            living = [host for host in self._network.hosts if host.ended_at is None]
            return all(
                swarm.has_finished(h, call) and not swarm.programs[h.row].leaves for h in living
            )

        return self._wait_until(is_settled, 2 * TIMEOUT) and bool(swarm.members())

    def _wait_for_quiet(self) -> None:
        self._aimed = None
        self._network.wait(max(0.0, self._network.quiet_from - self._network.now))

    def at_random_moments(self) -> None:
        """For a swarm that takes one average: faults while it forms, in its rounds, or after."""
        swarm, random, hosts = self._swarm, self._random, self._swarm.size
        rounds = swarm.settings.strategy.build(swarm.settings.agents or 1).finite_rounds or 0
        for _ in range(random.randint(0, 4)):
            time = None if random.random() < 0.6 else random.uniform(0, random.choice([1.5, 6.0]))
            when = {"time": time, "round": None if time else random.randint(1, rounds + 1)}
            row, seconds = random.randrange(hosts), random.uniform(0, 3 * PATIENCE)
            rest = [other for other in range(hosts) if other != row]
            kind = random.random()
            if kind < 0.4:
                self._inject(Crash.of(agent=row, silent=random.random() < 0.5, **when))
            elif kind < 0.6:
                self._inject(Pause.of(agent=row, seconds=seconds, **when))
            else:
                is_one_link = bool(rest) and random.random() < 0.3
                more = [] if is_one_link else random.sample(rest, random.randint(0, len(rest) // 2))
                cut = Partition.of(
                    agents=(row, *more),
                    others=(random.choice(rest),) if is_one_link else None,
                    seconds=random.choice([seconds, None]),
                    blocks=random.choice(["both", "in", "out"]),
                    **when,
                )
                self._inject(cut)

    def one_at_a_time(self, episodes: int) -> None:
        """Each episode harms only a minority, and the swarm settles before the next."""
        choices = [self._harm_some, self._harm_some, self._harm_a_join, self._harm_a_leave]
        choices += [self._harm_a_recovery, self._replace_all]
        for _ in range(episodes):
            if not self.settle():
                return
            members = self._swarm.members()
            wanted = self._swarm.size - len(members)
            if len(members) < 3 or (wanted > 1 and self._random.random() < 0.6):
                for _ in range(max(1, wanted)):
                    self._swarm.join()
            elif self._random.random() < 0.02:
                self._hang_some(members)
            else:
                self._random.choice(choices)(members)
            self._wait_until(lambda: self._aimed is None, 2 * PATIENCE)
            self._wait_for_quiet()
        self.settle()

    def _harm_some(self, members: list[Host]) -> None:
        self._harm(self._minority(members))

    def _harm_a_join(self, members: list[Host]) -> None:
        newcomer = self._swarm.join()
        # The victims must be a minority of the roster before, so of the larger one too.
        victims = self._minority(members)
        if newcomer is not None:
            self._aim(lambda: self._harm(victims))

    def _harm_a_leave(self, members: list[Host]) -> None:
        leavers = self._random.sample(members, self._random.randint(1, max(1, len(members) - 3)))
        victims = self._minority([host for host in members if host not in leavers])
        self._aim(lambda: self._harm(victims))
        for host in leavers:
            self._swarm.leave(host)

    def _harm_a_recovery(self, members: list[Host]) -> None:
        victims = self._minority(members, len(members))
        self._harm(victims[1:])
        self._aim(lambda: self._harm(victims[:1]))

    def _replace_all(self, members: list[Host]) -> None:
        for host in members[:10]:
            if (newcomer := self._swarm.join()) is None:
                return
            self._wait_until(lambda new=newcomer: self._swarm.has_finished(new, 1), TIMEOUT)
            self._swarm.leave(host)
            self._network.wait(self._random.choice([0, 0.1, 1]))

    def _hang_some(self, members: list[Host]) -> None:
        for host in self._minority(members):
            program = self._swarm.programs[host.row]
            program.hangs = program.faulted = True
            self._swarm.note(f"the caller of host {host.row} hangs")

    def all_at_once(self) -> None:
        """Joins, leaves and faults overlap, and may well cost the quorum."""
        swarm, random = self._swarm, self._random
        end = self._network.now + self._length * random.uniform(15, 32)

        def harm() -> None:
            if members := swarm.members():
                self._harm(self._minority(members) or random.sample(members, 1), members)

        while self._network.now < end and (members := swarm.members()):
            draw = random.random()
            if draw < 0.3 or len(members) < 3:
                swarm.join()
            elif draw < 0.5:
                swarm.leave(random.choice(self._minority(members) or members))
            elif draw < 0.75:
                harm()
            else:
                self._aim(harm)
            self._network.wait(random.expovariate(1 / random.choice([0.3, 3])))
        self._end_with_all_faulted()

    def shifting_links(self) -> None:
        """No crashes: the working links are drawn anew at random times, and during roster changes.

        Some of the frames that a broken link takes arrive much later.
        """
        swarm, network, random = self._swarm, self._network, self._random
        end = network.now + self._length * random.uniform(20, 40)
        down: set[tuple[int, int]] = set()
        share_kept = random.choice([0.0, 0.2])

        def redraw() -> None:
            rows = [host.row for host in network.hosts if host.ended_at is None]
            pairs, draw = [(a, b) for a in rows for b in rows if a != b], random.random()
            down.clear()
            if draw < 0.6 and pairs:
                side = set(random.sample(rows, random.randint(1, len(rows) // 2)))
                ways = random.choice([(True, False)] * 3 + [(True,), (False,)])
                down.update(
                    (a, b) for a, b in pairs if (a in side) != (b in side) and (a in side) in ways
                )
            elif draw < 0.85:
                down.update(pair for pair in pairs if random.random() < 0.3)
            swarm.note(f"links down: {sorted(down)}")
            self._aim(redraw)

        def delay(source: Host, target: Host, frame: bytes) -> float:
            if (source.row, target.row) not in down:
                return 0.0
            return (
                random.uniform(0, max(0, end - network.now))
                if random.random() < share_kept
                else inf
            )

        network.filters.append(delay)
        while network.now < end and (members := swarm.members()):
            redraw()
            if random.random() < 0.25:
                swarm.leave(random.choice(members))
            if random.random() < 0.3:
                swarm.join()
            network.wait(
                PATIENCE * random.choice([random.uniform(0, 0.5), random.uniform(1.3, 2.5)])
            )
        network.filters.remove(delay)
        network.quiet_from = max(network.now, end)
        self._end_with_all_faulted()

    def _end_with_all_faulted(self) -> None:
        """Where faults overlap, any host may be on the smaller side of a cut, and be put out."""
        for program in self._swarm.programs:
            program.faulted = True
        self._wait_for_quiet()
