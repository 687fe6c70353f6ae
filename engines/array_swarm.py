"""A swarm with no protocol, on which the array engine runs programs.

Each process's `Agent` submits its calls to a `Seat`, which stands in for a node. The calls of one
number come together in a `Meeting`. Whenever the programs can go no further without time passing,
the swarm finishes those calls that have their inputs, once those have arrived. As a rule that is
every member's, and they take one product. If some agents sleep, the others need only their own
neighbours, as on a real network.

A member that leaves is out of the first call that nobody has finished.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf

from ..agents.clock import Intervals
from ..agents.errors import evicted, some_names, stalled
from ..agents.messaging.mailbox import Mailbox
from ..agents.rounds.call import Call
from ..agents.rounds.neighbours import Communicator
from ..agents.rounds.outcome import Outcome
from ..agents.rounds.places import Places
from ..agents.rounds.pool import ArrayPool
from ..agents.settings import AgentSettings
from ..errors import DeadbeatError
from ..network.protocol.ledger import Ledger
from ..network.protocol.messages import Expulsion, Member
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..strategies.base import Floats
from .array_calls import Meeting, Offer, SwarmMix, take_average, take_move, take_step
from .array_mail import ArrayMail
from .array_record import ArrayRecord
from .array_rosters import MemberSteps, Term
from .array_timing import end_of_step, ends_of_average, send_step
from .timeline import Timeline
from .transit import Transit
from .watching import Tally


class Seat:
    """The `CallTaker` of one process. It runs one call at a time."""

    intervals = Intervals(inf, inf, inf)
    """No process is ever lost."""
    formed_at = 0.0

    def __init__(self, swarm: "ArraySwarm", me: Member) -> None:
        self._swarm, self.me, self.settings = swarm, me, swarm.term.settings
        self.ledger, self.pool = Ledger(), swarm.pool
        self.mailbox = Mailbox(me.names[0], self.settings.strategy, self.ledger)
        self._is_leaving = False
        self.stopping = self.closed = False
        self.error: DeadbeatError | None = None
        self.calls_made = 0
        self.queue: deque[Call] = deque()
        self.progress = 0, 0.0
        """The calls that it had finished when it last began or finished one by itself, and when."""
        self.steps = MemberSteps(swarm.term, me)
        """Under the term of its latest call."""
        self.number = self.steps.communicator.number
        """Its place among the members of that term."""
        self._present = swarm.term, self.steps.communicator
        self.places: Places | None = None
        self.record = swarm.record and swarm.record.of(me, self.ledger)
        self.tally: Tally | None = None
        self.on_change: Callable[[], None] = lambda: None

    @property
    def calls_completed(self) -> int:
        return max(self.progress, self.steps.term.latest_mix)[0]

    @property
    def changed_at(self) -> float:
        """When it last began or finished a call."""
        return max(self.progress, self.steps.term.latest_mix)[1]

    @property
    def communicator(self) -> Communicator:
        if (term := self._swarm.term) is not self._present[0] and not self.stopping:
            self._present = term, term.communicator_of(self.me)
            self.move_to(self.places)
        return self._present[1]

    def move_to(self, places: Places | None) -> None:
        if places is not None:
            self.places = places
            self.steps.communicator.moved_to(places)
            self._present[1].moved_to(places)

    @property
    def wiring_has_varied(self) -> bool:
        return self.steps.has_varied and self.steps.term is self._swarm.term

    @property
    def time(self) -> float:
        return self._swarm.timeline.now

    def submit(self, call: Call) -> None:
        self._swarm.before_change()
        if not self.stopping:
            self.calls_made = call.due = call.number = self.calls_made + 1
            self.queue.append(call)
            if len(self.queue) == 1:
                self._swarm.start(self)

    def finish(self, outcome: Outcome) -> None:
        """The end of the call under way."""
        if self.stopping:
            return
        call = self.queue.popleft()
        call.outcome, self.progress = outcome, (call.number, self._swarm.timeline.now)
        if self.tally is not None:
            self.tally.add(call.number, call.sent)
        self.on_change()
        if self.queue:
            self._swarm.start(self)

    def is_in_transit(self, reader: Member) -> bool:
        return self._swarm.mail.is_in_transit(self, reader)

    def has_room(self, reader: Member) -> bool:
        return self._swarm.mail.has_room(self, reader)

    def send(self, reader: Member, payload: bytes, now: float) -> bool:
        if self.record:
            self.record.meter.bound_ledger()
        return self._swarm.mail.send(self, reader, payload)

    def send_queued(self) -> None:
        """`send` has put them on their way."""

    def tell_of_room(self) -> None:
        self._swarm.mail.tell_of_room(self.me)

    def on_delivered(self) -> None:
        if self._is_leaving:
            self.stop(None)

    def leave(self, *, cut_short: bool = False) -> None:
        """It stays a member until its messages have arrived, so that readers wait for them."""
        self._is_leaving = True
        if not self._swarm.mail.undelivered[self.me.id]:
            self.stop(None)

    def stop(self, error: DeadbeatError | None) -> None:
        self._swarm.before_change()
        if not self.stopping:
            self.stopping, self.closed, self.error = True, True, error
            self.queue.clear()
            if self.record:
                self.record.exit(error)
            self._swarm.note_departure()
            self.tell_of_room()
            self.on_change()

    def report_entry(self, call: int, time: float, values: Mapping[str, Floats]) -> None:
        if self.record and not self.stopping:
            self.record.batches.log(call, time, values, self.ledger.direct)

    def report_ending(
        self, value: object, error: BaseException | None, by_row: bool = False
    ) -> None:
        if self.record and not self.stopping:
            self.record.ending(value, error, by_row)


class ArraySwarm:
    """Brings the members' calls together."""

    def __init__(
        self,
        timeline: Timeline,
        settings: AgentSettings,
        members: Sequence[Member],
        transit: Transit,
        record: ArrayRecord | None,
    ) -> None:
        self.timeline, self.transit, self.record = timeline, transit, record
        self.pool = ArrayPool()
        self.term = Term(settings, members, 0, None)
        self.seats = [Seat(self, member) for member in members]
        self.mail = ArrayMail(timeline, transit, {seat.me.id: seat for seat in self.seats})
        self.present = self.seats
        """Those of the latest term."""
        self._seats_of = {self.term: self.seats}
        self.made_at: float | None = None
        """Set while calls are submitted that their programs made earlier."""
        self.before_change: Callable[[], None] = lambda: None
        """Called before a seat takes a call, or stops."""
        self._meetings: dict[int, Meeting] = {}
        """Those that some member has yet to come to."""
        self._changed: dict[Meeting, None] = {}
        self.level = 0
        """The latest call that any member has finished, or is sure to."""
        self._done = 0
        """The latest call that all members had finished when the term last changed."""
        self._has_departures = self._is_due = False
        if record:
            record.install(self.term)

    def start(self, seat: Seat) -> None:
        """Bring the first call of a seat's queue to its meeting."""
        call, term = seat.queue[0], seat.steps.term
        made_at = self.timeline.now if self.made_at is None else self.made_at
        seat.progress = call.number - 1, made_at
        while term.next is not None and term.next.level < call.number:
            term = term.next
        try:
            if term is not seat.steps.term:
                seat.steps = MemberSteps(term, seat.me)
                seat.number = seat.steps.communicator.number
                seat.move_to(seat.places)
            if (meeting := self._meetings.get(call.number)) is None:
                term.communicator.check_strategy()
                meeting = self._meetings[call.number] = Meeting(call.number, term)
            meeting.add(offer := Offer(call, seat.steps, made_at))
        except DeadbeatError as error:
            return seat.stop(error)
        if offer.wiring and not self.transit.is_uniform:
            send_step(self.transit, term, offer)
            meeting.is_plain = False
        if call.is_silent and offer.wiring and not offer.failure:
            for reader in offer.wiring.readers:
                seat.ledger.sent("silence", reader.id, DATA_HEADER_SIZE)
        if meeting.count == len(meeting.offers):
            del self._meetings[call.number]
            self._changed.pop(meeting, None)
            self._resolve(meeting)
        elif meeting not in self._changed:
            self._changed[meeting] = None
            self._settle_soon()

    @property
    def is_in_step(self) -> bool:
        """Whether the next call could be one for all, as nobody has begun it or is leaving."""
        is_next_open = self._has_departures or self.level + 1 in self._meetings
        return self.term.is_in_step and self.term.has_strategy and not is_next_open

    def mix_all(self, call: Call, made_at: float) -> SwarmMix:
        """Take the next call, which holds every member's rows."""
        self.level = call.number = number = self.level + 1
        seats, self.term.latest_mix = self.present, (number, self.timeline.now)
        mix = SwarmMix(call, seats[0].steps)
        if not (parts := mix.wiring.parts):
            phase = self.term.communicator.strategy.step_phase(mix.turn)
            parts += [seat.steps.wired(phase)[1] for seat in seats]
        if self.record:
            self.record.mix(self.term, mix, made_at)
        if seats[0].tally is not None:
            row_bytes = call.values.nbytes // len(call.values)
            for seat, part in zip(seats, parts, strict=True):
                assert seat.tally is not None
                seat.tally.add(number, part.cost(row_bytes)[0])
        return mix

    def enforce_timeout(self) -> float:
        """End waits for agents that do not make their call. Returns when to look again.

        As in the protocol, a majority goes on without them. Otherwise those that wait give up.
        """
        settings, now = self.term.settings, self.timeline.now
        waiting = [s for s in self.present if s.queue and s.queue[0].number in self._meetings]
        latest = max((seat.queue[0].number for seat in waiting), default=0)
        behind = [s for s in self.present if not (s.queue or s.stopping) and s.calls_made < latest]
        if not behind:
            return max(now, self.timeline.next_time) + settings.timeout
        since = max(min(seat.changed_at for seat in some) for some in (waiting, behind))
        if now < since + settings.timeout:
            return since + settings.timeout
        idle = [seat for seat in behind if now >= seat.changed_at + settings.timeout]
        if 2 * len(idle) < len(self.present):
            for seat in idle:
                seat.stop(evicted(inf, Expulsion(reason="idle")))
        else:
            absent = some_names(seat.me for seat in idle)
            for seat in waiting:
                seat.stop(stalled(settings, seat.queue[0].number, None, absent, absent))
        return now

    def note_departure(self) -> None:
        self._has_departures = True
        self._settle_soon()

    def _settle_soon(self) -> None:
        """After the tasks that are ready, which may bring more offers."""
        if not self._is_due:
            self._is_due = True
            self.timeline.at(self.timeline.now, self._settle)

    def _settle(self) -> None:
        self._is_due = False
        if self._has_departures:
            self._has_departures = False
            self._change_term()
        changed, self._changed = self._changed, {}
        for meeting in changed:
            self._resolve(meeting)

    def _change_term(self) -> None:
        """Calls that nobody has finished start again. The rest go on without those that left."""
        before = self.term
        seats = [seat for seat in self._seats_of[before] if not seat.stopping]
        if not seats:
            return self._changed.clear()
        self.term = before.next = Term(before.settings, [s.me for s in seats], self.level, before)
        if (done := self._done) < self.level:
            done = self._done = min(seat.calls_completed for seat in seats)
        self._seats_of = {t: s for t, s in self._seats_of.items() if t.next and t.next.level > done}
        self.present = self._seats_of[self.term] = seats
        self._meetings = {n: m for n, m in self._meetings.items() if done < n <= self.level}
        self._changed = dict.fromkeys(self._meetings.values())
        for meeting in self._changed:
            meeting.fresh += [offer for some in meeting.awaiting.values() for offer in some]
            meeting.awaiting.clear()
        for seat in seats:
            if seat.queue and seat.queue[0].number > self.level:
                self.start(seat)
            if seat.mailbox.waits:
                seat.on_change()

    def _resolve(self, meeting: Meeting) -> None:
        """Arrange to finish each call of a meeting that has all its inputs."""
        seats, (fresh, meeting.fresh) = self._seats_of[meeting.term], (meeting.fresh, [])
        is_full, timeline = meeting.count == len(seats), self.timeline
        if is_full and meeting.is_plain and fresh[0].wiring is not None:
            self._commit(meeting)
            end = max(timeline.now, fresh[0].time + self.transit.delay)
            return timeline.at(end, self._step, meeting, seats, None)
        meeting.is_plain = False
        ready: dict[float, list[Offer]] = {}
        for offer in fresh:
            if offer.wiring is None:
                meeting.swarm_wide.append(offer)
            elif (lacking := _first_lacking(meeting, seats, offer.wiring.senders)) is not None:
                meeting.awaiting.setdefault(lacking, []).append(offer)
            else:
                end = max(timeline.now, end_of_step(self.transit, meeting, offer))
                ready.setdefault(end, []).append(offer)
        for end, offers in ready.items():
            self._commit(meeting)
            timeline.at(end, self._judge_steps, meeting, seats, offers)
        if meeting.term.next is not None:
            is_full = _first_lacking(meeting, seats, range(len(seats))) is None
        if is_full and meeting.swarm_wide:
            self._commit(meeting)
            offers, meeting.swarm_wide = _in_order(meeting.swarm_wide), []
            if moves := [offer for offer in offers if offer.call.request == "move"]:
                timeline.at(timeline.now, self._move, meeting, seats, moves)
            if others := [offer for offer in offers if offer.call.request != "move"]:
                timeline.at(timeline.now, self._average, meeting, seats, others)

    def _commit(self, meeting: Meeting) -> None:
        """The call stays in its term, whoever leaves."""
        if meeting.number > self.level:
            self.level = meeting.number
            if self.record:
                self.record.begin(meeting)

    def _judge_steps(self, meeting: Meeting, seats: list[Seat], ready: list[Offer]) -> None:
        alike: dict[object, list[Offer]] = {}
        for offer in _in_order(ready):
            assert offer.wiring is not None
            if failure := offer.failure_among(meeting.present(offer.wiring.senders)):
                seat, outcome = seats[offer.communicator.number], offer.failed(failure)
                if seat.record:
                    seat.record.step(meeting, offer, outcome)
                seat.finish(outcome)
            else:
                alike.setdefault((offer.kind, offer.step), []).append(offer)
        for readers in alike.values():
            self._step(meeting, seats, readers)

    def _step(self, meeting: Meeting, seats: list[Seat], some: list[Offer] | None) -> None:
        readers = some or meeting.present()
        for offer, outcome in zip(readers, take_step(meeting, readers), strict=True):
            seat = seats[offer.communicator.number]
            if seat.record:
                seat.record.step(meeting, offer, outcome)
            seat.finish(outcome)

    def _move(self, meeting: Meeting, seats: list[Seat], offers: list[Offer]) -> None:
        outcomes, roster = take_move(meeting, offers), meeting.term.communicator.roster
        places = None if outcomes[0].failure else Places(roster, outcomes[0].values)
        meeting.term.forget_wirings()
        for offer, outcome in zip(offers, outcomes, strict=True):
            seat = seats[offer.communicator.number]
            seat.move_to(places)
            if seat.record:
                own = offer.call.values
                seat.record.batches.move(roster.digest, meeting.number, own, outcome.failure)
            seat.finish(outcome)

    def _average(self, meeting: Meeting, seats: list[Seat], offers: list[Offer]) -> None:
        takers = [seats[offer.communicator.number] for offer in offers]
        try:
            result = take_average(meeting, offers, self.record.room if self.record else None)
        except DeadbeatError as error:  # a mistake in a user's rule
            for seat in takers:
                seat.stop(error)
            return
        if self.record:
            self.record.average(offers, result)
        traffic = self.record and self.record.traffic
        ends = ends_of_average(self.transit, meeting.term, offers, result, traffic)
        for seat, outcome, end in zip(takers, result.outcomes, ends, strict=True):
            self.timeline.at(max(self.timeline.now, end), seat.finish, outcome)


def _first_lacking(meeting: Meeting, seats: list[Seat], members: Iterable[int]) -> int | None:
    """The first of these members whose offer is still to come."""
    offers = meeting.offers
    return next((m for m in members if offers[m] is None and not seats[m].stopping), None)


def _in_order(offers: list[Offer]) -> list[Offer]:
    return sorted(offers, key=lambda offer: offer.communicator.number)
