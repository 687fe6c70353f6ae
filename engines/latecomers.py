"""The processes of a live run that start late, to join the swarm that the others have formed."""

import time
from collections.abc import Mapping, Sequence
from itertools import islice

from ..agents.runtime.ending import Ending
from ..coordinator.collect.collector import Collector
from ..network.protocol.events import Event, RosterInstalled
from ..network.protocol.ledger import Line
from .endings import too_late
from .fork_server import Job
from .scenario import Join

_PEERS = 4


class Latecomers:
    """Splits a job into that of the `founders` and one for each newcomer.

    It is a sink, to learn when the swarm has formed: a newcomer that started sooner might take the
    place of a founder.
    """

    def __init__(self, job: Job, joins: Sequence[Join]) -> None:
        self._job, self._waiting = job, sorted(joins, key=lambda join: join.time)
        late = {join.agent for join in joins}
        self.founders = job._replace(specs=[s for s in job.specs if s.rows[0] not in late])
        self._began, self._has_formed = time.monotonic(), False

    def write(self, events: Sequence[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        self._has_formed = self._has_formed or any(isinstance(e, RosterInstalled) for e in events)

    def due(self, collector: Collector) -> list[Job]:
        """The jobs to start now. Their peers are agents that are still running."""
        due = [join for join in self._waiting if join.time <= time.monotonic() - self._began]
        if not (due and self._has_formed and (peers := (*islice(collector.contacts(), _PEERS),))):
            return []
        del self._waiting[: len(due)]
        settings = self._job.settings.model_copy(update={"peers": peers, "create": False})
        specs = {spec.rows[0]: spec for spec in self._job.specs}
        return [self._job._replace(settings=settings, specs=[specs[join.agent]]) for join in due]

    def missed(self) -> list[Ending]:
        return [too_late(join) for join in self._waiting]
