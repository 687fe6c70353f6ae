"""A leader's judgement of members that say another does not answer them."""

from collections import Counter
from collections.abc import Sequence

from .clock import Clock


class Disputes:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._since: dict[str, dict[str, float]] = {}
        self._strikes = Counter[str]()

    def hear(self, accuser: str, accused: Sequence[str], spare: str) -> tuple[str, str] | None:
        """The member to put out, and the other end of its broken link.

        `accused` are those that the leader itself hears. A complaint must last, for one of the two
        may be just back from a partition. The one in more disputes goes; `spare` never does.
        """
        earlier = self._since.pop(accuser, {})
        if accused:
            self._since[accuser] = {node: earlier.get(node, self._clock.now) for node in accused}
        for node, since in self._since.get(accuser, {}).items():
            if self._clock.since(since) > self._clock.silence / 2:
                self._strikes.update([accuser, node])
                is_worse = node != spare and self._strikes[node] > self._strikes[accuser]
                return (node, accuser) if is_worse else (accuser, node)
        return None

    def adjourn(self) -> None:
        self._since.clear()
