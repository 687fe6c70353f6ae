"""Passing each frame that has come to the part of the node that it is for."""

from typing import Literal

from ..network.protocol import messages as m
from ..network.protocol.ledger import MULTICAST, Kind
from ..network.protocol.wire import (
    ABORT,
    DATA,
    LETTER,
    MARKER,
    PIECE,
    PREFIX_PART,
    REPEAT,
    REPEATED,
    BadFrameError,
    Frame,
    Piece,
    data_header,
    frame_type,
    is_mail,
    prefix,
    size_of,
)
from .links.links import Links
from .membership.overview import answer_survey
from .membership.participation import Participation
from .outbox import OutOfTrafficError
from .telemetry.sender import TelemetrySender

Effect = Literal["data", "mail", "routine", "news"] | None
"""What a frame leaves its node to do.

data      A call may now get further.
mail      The program may be waiting for this message.
routine   Anything may have changed, but an idle member is still idle.
news      Anything may have changed.
None      Nothing.
"""
_ROUTINE = "heartbeat", "discovery", "telemetry"


class Router:
    """Counts a frame, and gives it to links, membership or telemetry."""

    def __init__(self, links: Links, membership: Participation, telemetry: TelemetrySender) -> None:
        self._links, self._membership, self._telemetry = links, membership, telemetry
        self._outbox, self._ledger = links.outbox, links.outbox.ledger
        self._kinds: dict[Frame, int] = {
            prefix(kind, links.outbox.tag): kind for kind in (DATA, LETTER, PIECE)
        }
        """Those of the frames that carry data, by their prefix."""
        self.is_stopping = False
        """From then on it still counts every frame, but only telemetry gets any."""

    def route(self, frame: Frame) -> Effect:
        """Take any frame but a usual one of the call under way."""
        kind = self._kinds.get(frame[PREFIX_PART])
        if type(frame) is Piece:
            return self._route_piece(frame, kind)
        if kind == DATA:
            return "data" if not self.is_stopping and self._links.inboxes.add(frame) else None
        if kind == LETTER:
            return self._route_mail(frame)
        member = self._membership.member
        if member is not None and (alive := member.role.usual_alives.get(frame)) is not None:
            self._ledger.received(alive.kind, alive.sender.address, len(frame))
            return None if self.is_stopping else member.role.on_alive(alive)
        if frame[PREFIX_PART] == m.SURVEY_PREFIX:
            return self._answer_survey(frame)
        kind = frame_type(frame, self._outbox.tag)
        if kind == PIECE:
            raise BadFrameError("truncated")
        if kind in (DATA, REPEAT, ABORT):
            return self._route_repair(frame, kind)
        return self._route_control(frame, kind)

    def _route_piece(self, piece: Piece, kind: int | None) -> Effect:
        if kind != PIECE:
            frame_type(piece, self._outbox.tag)  # raises, with the reason
        if (flags := piece.parse().flags) & REPEATED:
            self._ledger.received("repeat", "", size_of(piece))
        if is_mail(piece):
            return self._route_mail(piece)
        if self.is_stopping:
            return None
        if not flags & MARKER:
            self._links.progress.note()
        return "data" if self._links.inboxes.add_piece(piece) else None

    def _route_mail(self, frame: Frame) -> Effect:
        return "mail" if not self.is_stopping and self._links.mail.receive(frame) else None

    def _answer_survey(self, frame: Frame) -> Effect:
        survey = m.unpack(m.Survey, memoryview(frame)[PREFIX_PART.stop + 1 :])
        if not self.is_stopping:
            answer_survey(survey, self._membership.state, self._membership.machine)
        return "news"

    def _route_repair(self, frame: Frame, kind: int) -> Effect:
        """A message that is sent again, or word that one will never come."""
        data_header(frame)  # raises if it is malformed
        self._ledger.received("repeat" if kind == REPEAT else "closing", "", len(frame))
        if is_mail(frame):
            self._route_mail(frame)
        elif not self.is_stopping and self._links.inboxes.add(frame):
            self._membership.collect_result()
        return "news"

    def _route_control(self, frame: Frame, kind: int) -> Effect:
        message, column = m.decode(frame, kind)
        outbox, sender = self._outbox, message.sender
        if column != "discovery" or not m.is_multicast(message):
            self._ledger.received(column, sender.address, len(frame))
        elif sender.id != outbox.me.id:
            self._ledger.received(column, MULTICAST, len(frame))
        if message.to not in ("", outbox.me.id):
            if not (isinstance(message, m.Gone) or self.is_stopping):
                outbox.send(sender, m.Gone, id=message.to)
        elif type(message) is m.Receipt:
            self._telemetry.on_receipt(message)
        elif type(message) is m.Gone and any(c.id == message.id for c in outbox.coordinators):
            self._telemetry.dismiss(message.id)
        elif not self.is_stopping:
            self._dispatch(message, column)
        return "routine" if column in _ROUTINE else "news"

    def _dispatch(self, message: m.ControlMessage, column: Kind) -> None:
        membership = self._membership
        if coordinators := message.coordinators:
            self._telemetry.hear_of(coordinators)
        match message:
            case m.MemberMessage():
                if isinstance(message, (m.Heartbeat, m.Ack)):
                    self._links.progress.hear(message.moved)
                membership.receive(message, column)
            case m.Beacon():
                membership.receive(message, column)
            case m.Want() | m.NotYet() | m.Received() | m.Confirmed() | m.Delivered():
                self._links.receive(message)
            case m.Halt():
                if membership.roster is not None and message.sender.id in membership.roster:
                    raise OutOfTrafficError(message.breach)
            case m.Watch():
                is_news = message.sender not in self._outbox.coordinators
                self._telemetry.on_watch(message)
                membership.receive(message, column)
                if is_news and message.via != MULTICAST:
                    membership.announce()  # The leader passes a new coordinator on to the rest.
            case _:
                membership.receive(message, column)
