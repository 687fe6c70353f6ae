"""Importing this makes agents that have a --pace wait before a round while a file `hold` exists.

They stay alive to their swarm meanwhile, so a test can set a fault up however long that takes.
"""

import os

from deadbeat.agents.rounds.gate import RoundGate

_allows = RoundGate.allows


def _allows_unless_held(self, t, rounds):
    if os.path.exists("hold"):
        self.opens_at = self._clock.monotonic + 0.02
        return False
    return _allows(self, t, rounds)


RoundGate.allows = _allows_unless_held
