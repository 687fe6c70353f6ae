"""`deadbeat coordinator`."""

import contextlib
from pathlib import Path
from typing import Any

import typer

from ..coordinator.observer import Observer, Sink
from ..coordinator.record import Header
from ..coordinator.run import Run
from ..coordinator.store import Store, read_record
from ..errors import SwarmError
from ..inputs.choice import choose_strategy
from ..network.settings import NetworkSettings, loopback_advice
from .dashboard_options import DASHBOARD, conclude, serving
from .network_options import NETWORK, network_arguments
from .options import Force, Json, Out, OwnRule, takes
from .progress import Progress
from .signals import collect_signals


@takes(NETWORK, DASHBOARD)
def command(
    out: Out = None,
    force: Force = False,
    json: Json = False,
    strategy: OwnRule = None,
    **given: Any,
) -> None:
    """Watch a swarm until it has gone, record it, and print the verdict."""
    settings = NetworkSettings.of(**network_arguments(given))
    spec = None if strategy is None else choose_strategy(strategy)
    signals = collect_signals()
    with serving(given, Header()) as served:
        path = _record(settings, out, force, [served] if served else [], signals)
        run = Run(read_record(path), spec, path=path)
        _ = run.verdict.status  # judged first, so that a signal in the meantime is seen below
        conclude(run, None if signals else served, json=json)


def _record(
    settings: NetworkSettings, out: Path | None, force: bool, sinks: list[Sink], signals: list[int]
) -> Path:
    progress = Progress()
    with contextlib.closing(Observer(settings)) as observer:
        recorder = observer.recorder
        store = Store(out, Header(), force=force)
        progress.note(f"watching the swarm {settings.swarm!r} from {observer.contact.address}")
        try:
            observer.watch(
                [store, *sinks],
                lambda: bool(signals) or recorder.finished or recorder.idle_for > settings.timeout,
                progress.progress,
            )
        finally:
            progress.clear()
            if recorder.has_heard:
                store.close(complete=not signals)
            else:
                store.discard()
    if not recorder.has_heard:
        if signals:
            raise typer.Exit(128 + signals[0])
        notes = [*recorder.notes.values(), *observer.endpoint.troubles()]
        if not settings.on_lan:
            notes.append(loopback_advice())
        raise SwarmError(
            f"no agent of the swarm {settings.swarm!r} was heard in {settings.timeout:g} s"
            + "".join(f"\n  {note}" for note in notes)
        )
    return store.path
