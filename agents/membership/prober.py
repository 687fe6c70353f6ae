"""Greeting addresses to learn who leads, and finding out why some never answer."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ...network.protocol.messages import Contact, Hello
from ...network.transport.probes import Answer
from ...wording import option_name
from ..clock import Clock
from ..outbox import Outbox

_FEW_SEEDS = 8
_MOST_NOTES = 6
_MOST_REMEMBERED = 4096


def _diagnosis(answer: Answer, address: str) -> str:
    return {
        "refused": f"nothing listens at {address}, or a firewall refuses connections to it",
        "silent": f"TCP connections to {address} get no answer: a firewall is the likely cause "
        f"(pin the port with {option_name('port')} and open it)",
        "accepted": f"{address} takes connections but never answers: it is stopped, or has "
        f"another key or {option_name('swarm')}, or no key and another account, or a firewall or a "
        f"wrong {option_name('advertise')} keeps it from connecting back",
    }[answer]


class SeedProber:
    """The addresses that this node has greeted, and what came of it."""

    def __init__(
        self, outbox: Outbox, clock: Clock, greeting: Callable[[], dict[str, Any]]
    ) -> None:
        self._outbox, self._clock, self._greeting = outbox, clock, greeting
        self._greeted: dict[str, float] = {}
        self._unanswered: dict[str, float] = {}
        self._probed: dict[str, float] = {}
        self._found: dict[str, Answer] = {}
        self._told: set[str] = set()
        """The subjects of the notes that the user has been warned of."""
        self._settled: set[str] = set()
        self._ids: dict[str, str] = {}
        """Who last answered at each seed, which may not be the address that a node gives."""
        self._turn = 0
        self.seeds: Sequence[str] = ()
        self.troubles: Sequence[str] = ()
        """What the driver knows to be wrong with this host's network."""
        self.known_cause: str | None = None
        """Why greetings go unanswered, if the driver knows. It replaces every guess."""
        self.notes: dict[str, str] = {}
        """By subject, what may explain a swarm that does not form."""

    def note(self, subject: str, text: str, *, aloud: bool = True) -> None:
        """Keep a line for the error if no swarm forms. `aloud`: warn of it now too, once."""
        if subject in self.notes or len(self.notes) < _MOST_NOTES:
            if aloud and subject not in self._told:
                self._told.add(subject)
                if text not in self.notes.values():
                    self._outbox.warn(text)
            self.notes[subject] = text

    def greet(self, whom: Contact | str, gap: float | None = None) -> None:
        """Send a Hello, unless the last went there within `gap` seconds, by default a tick."""
        address, now = whom if isinstance(whom, str) else whom.address, self._clock.now
        last = self._greeted.get(address)
        if last is not None and not self._clock.due(last, self._clock.tick if gap is None else gap):
            return
        if len(self._greeted) > _MOST_REMEMBERED:
            self._greeted, self._unanswered, self._probed, self._found = {}, {}, {}, {}
        self._greeted[address] = now
        first = self._unanswered.setdefault(address, now)
        probed = self._probed.get(address)
        is_due = probed is None or self._clock.due(probed, self._clock.lapse)
        if is_due and self._clock.due(first, self._clock.tick):
            self._probe(address)
        self._outbox.send(whom, Hello, sent_at=now, via=address, **self._greeting())

    def _probe(self, address: str) -> None:
        self._probed[address] = self._clock.now
        self._outbox.probes.append(address)

    def ask_silent_seeds(self, known: Iterable[Contact]) -> list[str]:
        """Greet and probe the seeds that have never answered, and are none of the `known` nodes.

        Of a long list most never will answer, so it is not asked.
        """
        silent = [seed for seed in self.seeds if seed not in self._ids]
        silent = silent and self.outside(known, silent)
        if len(silent) > _FEW_SEEDS:
            return []
        for seed in silent:
            self.greet(seed)
            self._found.pop(seed, None)
            self._probe(seed)
        return silent

    def may_yet_answer(self, seed: str) -> bool:
        """Whether a seed has never answered, though something may listen there."""
        return seed not in self._ids and self._found.get(seed, "accepted") == "accepted"

    def on_worse_beacon(self, address: str) -> None:
        """A worse candidate should greet this node. If it only goes on beaconing, greet it."""
        if self._clock.due(
            self._unanswered.setdefault(address, self._clock.now), self._clock.heartbeat
        ):
            if address not in self._found:  # a probe takes seconds, and the time-out may come first
                self.note(address, self.known_cause or _diagnosis("silent", address), aloud=False)
            self.greet(address)

    def answered(self, via: str, node: Contact, *, settled: bool) -> None:
        """`settled`: the search for a leader has nothing more to learn from this address."""
        if via in self.seeds:
            self._ids[via] = node.id
        self._unanswered.pop(via, None)
        self._found.pop(via, None)
        self.notes.pop(via, None)
        if settled and (via in self.seeds or len(self._settled) < _MOST_REMEMBERED):
            self._settled.add(via)

    def has_long_waited_for(self, address: str) -> bool:
        since = self._unanswered.get(address)
        return since is not None and self._clock.due(since, self._clock.lapse)

    def probed(self, address: str, answer: Answer) -> None:
        """Keep what a probe says of an address that does not answer, and warn if it lasts."""
        if address in self._unanswered:
            # A peer that is merely slow to start is no news, so only a repeated answer is told.
            text = self.known_cause or _diagnosis(answer, address)
            is_repeated, self._found[address] = self._found.get(address) == answer, answer
            self.notes.pop(address, None)
            if is_repeated or answer != "accepted":
                self.note(address, text, aloud=is_repeated and answer != "refused")

    @property
    def has_many_seeds(self) -> bool:
        return len(self.seeds) > _FEW_SEEDS

    def _open_seeds(self) -> list[str]:
        own = self._outbox.me.address
        return [seed for seed in self.seeds if seed not in self._settled and seed != own]

    def outside(self, group: Iterable[Contact], addresses: Iterable[str]) -> list[str]:
        """Those of the addresses that are not known to lead to one of these nodes."""
        known = {each for node in group for each in (node.id, node.address)}
        return [each for each in addresses if known.isdisjoint((each, self._ids.get(each)))]

    def next_seeds(self, count: int, among: Sequence[str] | None = None) -> list[str]:
        """The next few in a walk that goes round and round, by default of the unsettled ones."""
        waiting = self._open_seeds() if among is None else among
        turns = range(self._turn, self._turn + min(count, len(waiting)))
        self._turn = turns.stop
        return [waiting[turn % len(waiting)] for turn in turns]

    def greet_seeds(self, count: int) -> None:
        for seed in self.next_seeds(count):
            self.greet(seed)

    def start_over(self) -> None:
        self._settled.clear()

    @property
    def in_doubt(self) -> bool:
        """Whether there are signs of others that this node has not reached."""
        is_untried = any(seed not in self._greeted for seed in self._open_seeds())
        return bool(self.notes or self._unanswered or self.troubles or is_untried)
