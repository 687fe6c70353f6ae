"""A node's links: offering messages, wanting them, and answering those who want ours.

A lost frame is repaired thus. Its reader lists it at each tick, and `repair.py` says when to send a
Want. The sender's `_answer_for_round` finds the frame in its `Outgoing`, and sends it again.
"""

from collections.abc import Iterable

from ...network.protocol.messages import (
    Confirmed,
    Contact,
    ControlMessage,
    Delivered,
    NotYet,
    Received,
    Want,
)
from ...network.protocol.wire import FINISHED, MAIL, RESULT, call_key, same_call
from ..clock import Clock
from ..messaging.mailbox import Mailbox
from ..outbox import Outbox
from ..roster import NodeRoster
from ..settings import AgentSettings
from .inbox import Inboxes
from .mail import Mail
from .outgoing import Outgoing
from .pieces import Transfers, Upload
from .repair import Repair, Wanted
from .results import Results
from .window import SendWindow

_NEWS = 0
"""A Want for this call asks a leader only for news of progress."""
_MOST_ASKED_ON_LEAVING = 32


class Links:
    """All of one node's data messages, in both directions."""

    def __init__(
        self, settings: AgentSettings, outbox: Outbox, clock: Clock, mailbox: Mailbox
    ) -> None:
        self.outbox, self._clock = outbox, clock
        self._transfers = transfers = Transfers(settings, outbox, clock)
        self.progress = transfers.progress
        self._repair, self.window = Repair(clock), SendWindow()
        room = 4 * max(settings.max_frame, transfers.full)
        self.inboxes = Inboxes(transfers, room, self._repair.note_loss)
        self.results = Results(transfers, self.inboxes)
        self.mail = Mail(transfers, self.inboxes, mailbox)
        self._roster: NodeRoster | None = None
        self._earlier_calls = 0
        """Those that ended before the present roster."""
        self._heard_all = False
        self._owed: dict[str, tuple[Contact, int]] = {}
        """Senders that want word of this node's finishing a call."""
        self._progress_seen, self._asked_for_news_at = 0, 0.0

    def install(self, roster: NodeRoster | None, earlier_calls: int) -> None:
        """Go on with other members. Readers under an earlier roster ask for nothing more."""
        self._roster, self._earlier_calls = roster, earlier_calls
        self.window = SendWindow()
        self._repair.reset()
        if roster is not None:
            self.mail.install(roster)

    def blames(self) -> tuple[str, ...]:
        """The members that have not answered for a whole patience."""
        return self._repair.blames() + self.mail.blames()

    def open(self, roster: NodeRoster, me: int, key: bytes, call: int, signature: int) -> Outgoing:
        """Where to offer the messages of a call. `me` is this node's number in the roster."""
        outgoing = Outgoing(self._transfers, key, me, signature)
        if roster is self._roster:
            self.window.kept[call] = outgoing
        return outgoing

    # Wanting

    def want(self, wanted: Iterable[Wanted]) -> None:
        """Call this at each tick, with all that the node waits for."""
        self.inboxes.sweep()
        self.results.ask_next()
        has_moved, self._progress_seen = (
            self.progress.count > self._progress_seen,
            self.progress.count,
        )
        for peer, call, t, signature, _ in self._repair.due(wanted, has_moved=has_moved):
            self._ask(peer, call, t, signature)

    def _ask(self, peer: Contact | str, call: int, t: int, signature: int = 0) -> None:
        assert self._roster is not None
        kind = "heartbeat" if t == FINISHED else "repeat"
        digest = self._roster.digest
        self.outbox.send(peer, Want, kind, roster=digest, call=call, round=t, signature=signature)

    def want_news(self, leader: Contact) -> None:
        """While a roster is being decided: learn whether any member still makes progress."""
        if self._roster and self.progress.count and leader.id != self.outbox.me.id:
            if self._clock.due(self._asked_for_news_at, self._clock.heartbeat):
                self._asked_for_news_at = self._clock.now
                self._ask(leader, _NEWS, 0)

    def receive(self, message: ControlMessage) -> None:
        """Take a Want, or an answer to one."""
        if isinstance(message, Want):
            return self._answer(message)
        if isinstance(message, Delivered):
            return self.mail.on_delivered(message)
        self._repair.note_answer(message.sender.id)
        if isinstance(message, NotYet):
            self.progress.hear(message.moved)
        elif isinstance(message, Received):
            self._transfers.on_received(message)
        elif isinstance(message, Confirmed):
            self.window.confirm(message.sender.address, message.call)

    def _answer(self, want: Want) -> None:
        """The key says what is wanted (see `Want`)."""
        if want.call == MAIL:
            self.mail.answer(want)
        elif want.call & RESULT:
            self.results.answer(want)
        elif want.round == FINISHED:
            self._confirm(want.sender, want.call)
        elif not self._answer_for_round(want):
            self.progress.tell(want.sender, as_leader=want.call == _NEWS)

    def _answer_for_round(self, want: Want) -> bool:
        """Send the frame again, or say that it will never come. False if the reader must wait."""
        if self._roster is None or self._roster.digest != want.roster:
            return False
        kept, address = self.window.kept.get(want.call), want.sender.address
        if kept and (repeated := kept.repeat(want.round, address)):
            # Of a message in pieces, only a marker has gone out so far.
            return not isinstance(repeated, Upload)
        if not self._will_never_send(want, kept):
            return False
        key, me = call_key(bytes.fromhex(want.roster), want.call), self.outbox.me.id
        kept = kept or Outgoing(self._transfers, key, self._roster.numbers[me], 0)
        self.outbox.send_frame(address, kept.abort(want.round), "repeat")
        return True

    def _will_never_send(self, want: Want, kept: Outgoing | None) -> bool:
        """Whether the reader has made another call than this node, or this node's is over."""
        if kept is not None and not same_call(kept.signature, want.signature):
            return True
        return self._earlier_calls < want.call <= self.inboxes.completed

    # Releasing

    def finish(self, call: int, size: int, *, heard_all: bool) -> None:
        """A call with an input of this many bytes is over here."""
        self.inboxes.completed, self._heard_all = call, heard_all
        if self._owed:
            for sender, owed in list(self._owed.values()):
                if owed <= call:
                    self._confirm(sender, owed)
        if self.window.finish(call, size, heard_all=heard_all):
            self._ask_readers()

    def release(self, up_to: int) -> None:
        """Every member has started the next call, so none needs anything of these."""
        self.window.release(up_to)
        self.results.release()

    def awaited_readers(self) -> list[Wanted]:
        """Those whose word it needs, to release old calls or to leave."""
        window, members = self.window, self._roster.members if self._roster else ()
        if not window.awaited:
            return []
        return [Wanted(m, window.asked, FINISHED) for m in members if m.address in window.awaited]

    def await_before_leaving(self) -> bool:
        """If recent calls went in pieces, want word of who has finished them. True if so.

        A change of roster would make the rest fetch the whole result, however little they lack. So
        beyond its readers a node asks as many other members as is cheap.
        """
        if self._roster is None or not any(each.has_pieces for each in self.window.kept.values()):
            return False
        members, me = self._roster.members, self._roster.numbers[self.outbox.me.id]
        others = (members[me + 1 :] + members[:me])[:_MOST_ASKED_ON_LEAVING]
        addresses = [member.address for member in others] if self._heard_all else []
        self.window.await_readers(self.inboxes.completed, addresses)
        self._ask_readers()
        return True

    def _ask_readers(self) -> None:
        for address in sorted(self.window.awaited):
            self._ask(address, self.window.asked, FINISHED)

    def _confirm(self, sender: Contact, call: int) -> None:
        if self.inboxes.completed >= call:
            self._owed.pop(sender.id, None)
            self.outbox.send(sender, Confirmed, call=self.inboxes.completed)
        else:
            self._owed[sender.id] = sender, call
            self.progress.tell(sender, "heartbeat")
