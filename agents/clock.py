"""A node's own time, which stands still while the node is paused."""

_TICKS_PER_SILENCE = 20
_NODES_PER_SECOND = 10


class Clock:
    """`now` counts the seconds for which the node was able to listen.

    A process that was stopped or starved must not blame its peers for the silence, so a gap of more
    than a few ticks counts as a few ticks.
    """

    def __init__(self, start: float, silence: float, longest_silence: float) -> None:
        self.now = 0.0
        self.outside = start
        self._longest_silence = longest_silence
        self._pace(silence)

    def _pace(self, silence: float) -> None:
        self.silence = silence
        self.tick = silence / _TICKS_PER_SILENCE
        self.beat = 2 * self.tick
        self._longest_gap = 3 * self.tick

    def allow_for(self, nodes: int) -> None:
        """Slow down in a large swarm, so that its leader hears at most about 100 beats a second."""
        silence = min(nodes / _NODES_PER_SECOND, self._longest_silence)
        if silence > self.silence:
            self._pace(silence)

    def set(self, outside: float, /) -> None:
        gap = outside - self.outside
        self.now += gap if gap < self._longest_gap else self._longest_gap
        self.outside = outside

    def since(self, then: float) -> float:
        return self.now - then

    def due(self, then: float, interval: float) -> bool:
        """Whether `interval` has passed, to the nearest tick."""
        return self.now - then >= interval - self.tick / 2
