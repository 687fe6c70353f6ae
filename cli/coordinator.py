"""`deadbeat coordinator`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..coordinator.budget import read_budget
from ..coordinator.collect.driver import CollectorDriver
from ..coordinator.record.model import Header
from ..coordinator.record.sqlite import Store, read_record
from ..coordinator.run import Run
from ..errors import SwarmError
from ..inputs.strategy.choice import choose_strategy
from ..network.settings import NetworkSettings, loopback_advice
from .budget_option import Budget
from .dashboard_options import DASHBOARD, conclude, serving
from .network_options import NETWORK, network_arguments
from .options import OWN_RULE, RECORD_OUT, Force, Json, takes
from .progress import Progress
from .signals import collect_signals

if TYPE_CHECKING:
    from ..coordinator.view.web.dashboard import Dashboard

EXAMPLES = """
# Record the agents that are started on this machine
deadbeat coordinator --out swarm.db
# Watch a swarm on the LAN in a browser
deadbeat coordinator --key-file swarm.key --dashboard
"""


@takes(NETWORK, DASHBOARD)
def command(
    out: Annotated[Path | None, RECORD_OUT] = None,
    force: Force = False,
    json: Json = False,
    strategy: Annotated[str | None, OWN_RULE] = None,
    budget: Budget = None,
    **given: Any,
) -> None:
    settings = NetworkSettings.of(**network_arguments(given))
    spec = None if strategy is None else choose_strategy(strategy)
    header = Header(budget=read_budget(budget))
    signals = collect_signals()
    with serving(given, header, settings.swarm) as served:
        path = _record(settings, header, out, force, served, signals)
        run = Run(read_record(path), spec, path=path)
        _ = run.verdict.status  # judged first, so that a signal in the meantime is seen below
        conclude(run, None if signals else served, json=json)


def _record(
    settings: NetworkSettings,
    header: Header,
    out: Path | None,
    force: bool,
    dashboard: "Dashboard | None",
    signals: list[int],
) -> Path:
    progress = Progress()
    # Syncing a new file can take seconds, and agents that find the port open expect an answer.
    store = Store(out, header, force=force)
    try:
        coordinator = CollectorDriver(settings, may_move=True)
    except BaseException:
        store.discard()
        raise
    with contextlib.closing(coordinator):
        collector = coordinator.collector
        if dashboard:
            dashboard.gone = collector.gone
        progress.note(f"watching the swarm {settings.swarm!r} from {coordinator.contact.address}")
        is_complete = False
        try:
            coordinator.watch(
                [store, dashboard] if dashboard else [store],
                lambda: (
                    bool(signals) or collector.finished or collector.idle_for > settings.timeout
                ),
                progress.progress,
            )
            is_complete = not signals
        finally:
            progress.clear()
            if collector.has_heard:
                store.close(complete=is_complete)
            else:
                store.discard()
    if not collector.has_heard:
        if signals:
            raise typer.Exit(128 + signals[0])
        notes = [*collector.notes.values(), *coordinator.endpoint.troubles()]
        if not settings.on_lan:
            notes.append(loopback_advice())
        raise SwarmError(
            f"no agent of the swarm {settings.swarm!r} was heard in {settings.timeout:g} s"
            + "".join(f"\n  {note}" for note in notes)
        )
    if coordinator.endpoint.diagnose(forming=False):
        progress.note(
            "this host lost an address after the swarm had formed: agents that reported to it "
            "there are missing from the rest of the record"
        )
    return store.path
