"""Asking every swarm within reach how it stands, without joining any."""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from math import inf
from time import monotonic

from ..protocol import messages as m
from ..protocol.ledger import MULTICAST
from ..protocol.wire import Addressed, BadFrameError, Frame, frame_type, swarm_tag
from ..settings import NetworkSettings
from ..transport.endpoint import Endpoint
from ..transport.probes import Answer

_ASK_EVERY = 0.25
_AFTER_FIRST_ANSWER = 1.0
"""Seconds for which to go on asking, since a question to another swarm may have been lost."""
_PEERS_AT_ONCE = 8
_TAG = swarm_tag(m.ALL_SWARMS)


class Surveyor:
    """A state machine that asks by multicast and at the peers, and then the leaders they name."""

    def __init__(self, me: m.Contact, swarm: str | None, now: float) -> None:
        self._me, self._swarm = me, swarm
        self.outgoing: list[Addressed] = []
        self.probes: list[str] = []
        self.deadline = self._now = now
        self.first_answer_at = inf
        self._answers: dict[str, m.Overview] = {}
        """The latest from each node, by its id."""
        self._next_peer = 0

    def overviews(self) -> list[m.Overview]:
        """One for each swarm or group: its leader's, or else that of the member furthest on."""
        answers = (each for each in self._answers.values() if each.agents)
        ranked = sorted(answers, key=lambda each: (each.leader.id == each.sender.id, each.calls))
        best = {each.leader.origin or each.leader.id: each for each in ranked}
        return sorted(
            best.values(), key=lambda each: (each.swarm, each.leader.rank, each.leader.id)
        )

    def set_time(self, now: float, /) -> None:
        self._now = now

    def receive(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            with suppress(BadFrameError):
                message, _ = m.decode(frame, frame_type(frame, _TAG))
                if isinstance(message, m.Overview):
                    self._answers[message.sender.id] = message
                    self.first_answer_at = min(self.first_answer_at, self._now)

    def tick(self, seeds: list[str]) -> None:
        self.deadline = self._now + _ASK_EVERY
        turns = range(self._next_peer, self._next_peer + min(len(seeds), _PEERS_AT_ONCE))
        self._next_peer = turns.stop
        survey = m.Survey(sender=self._me, swarm=self._swarm)
        # A founder that has since followed another answers no multicast, so ask it directly.
        for address in {*(seeds[turn % len(seeds)] for turn in turns), *self.contacts()}:
            self.outgoing.append(([address], m.encode(survey, _TAG)))
        survey = survey.model_copy(update={"is_multicast": True})
        self.outgoing.append(([MULTICAST], m.encode(survey, _TAG)))

    def contacts(self) -> Iterable[str]:
        return [each.leader.address for each in self._answers.values()]

    def reject(self, bad: BadFrameError) -> None:
        """Beacons of other swarms and keys are no concern of a survey."""

    def probed(self, address: str, answer: Answer) -> None:
        """It asks for no probes."""

    def is_ignored_by(self, address: str) -> bool:
        return False


def survey(settings: NetworkSettings, swarm: str | None) -> tuple[list[m.Overview], list[str]]:
    """The swarms that answer within `settings.timeout`, and what is known to hinder the search.

    `swarm`: only those of this name.
    """
    endpoint = Endpoint(settings.model_copy(update={"swarm": m.ALL_SWARMS}))
    try:
        me, began = m.Contact(id=secrets.token_hex(14), address=endpoint.address), monotonic()
        surveyor, end = Surveyor(me, swarm, began), began + settings.timeout
        while (now := monotonic()) < min(end, surveyor.first_answer_at + _AFTER_FIRST_ANSWER):
            if not endpoint.has_more:
                endpoint.wait(min(endpoint.deadline(surveyor), end) - now)
            endpoint.service(surveyor)
        return surveyor.overviews(), endpoint.troubles()
    finally:
        endpoint.close((), 0.0)
