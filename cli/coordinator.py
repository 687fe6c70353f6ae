"""`deadbeat coordinator`."""

import contextlib
import signal

import typer

from ..coordinator.observer import Observer
from ..coordinator.record import Header
from ..coordinator.run import Run
from ..coordinator.store import Store, read_record
from ..errors import SwarmError
from ..inputs.choice import choose_strategy
from ..network.settings import LOOPBACK_ADVICE, NetworkSettings
from . import network_options as n
from .options import Force, Json, Out
from .progress import Progress
from .verdict_output import show_verdict
from .verify import OwnRule


def command(
    out: Out = None,
    force: Force = False,
    json: Json = False,
    strategy: OwnRule = None,
    swarm: n.Swarm = None,
    peer: n.Peer = None,
    port: n.Port = None,
    interface: n.Interface = None,
    advertise: n.Advertise = None,
    key_file: n.KeyFile = None,
    open: n.Open = False,
    timeout: n.Timeout = None,
) -> None:
    """Watch a swarm until it has gone, record it, and print the verdict."""
    settings = NetworkSettings.of(**n.network_arguments(locals()))
    spec = None if strategy is None else choose_strategy(strategy)
    progress, signals = Progress(), list[int]()
    with contextlib.closing(Observer(settings)) as observer:
        recorder = observer.recorder
        store = Store(out, Header(), force=force)
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, lambda number, _: signals.append(number))
        progress.note(f"watching the swarm {settings.swarm!r} from {observer.contact.address}")
        try:
            observer.watch(
                [store],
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
        raise SwarmError(
            f"no agent of the swarm {settings.swarm!r} was heard in {settings.timeout:g} s"
            + "".join(f"\n  {note}" for note in notes + [LOOPBACK_ADVICE] * (not settings.on_lan))
        )
    run = Run(read_record(store.path), spec, path=store.path)
    show_verdict(run, json=json)
    raise typer.Exit(run.verdict.status)
