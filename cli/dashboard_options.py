"""`--dashboard`, for `run` and `coordinator`: its options, and how the command ends with one."""

import contextlib
import re
import time
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from ..coordinator.record.model import Header
from ..coordinator.run import Run
from ..errors import InputError, StoppedError
from .options import Group, option
from .output import say
from .signals import collect_signals, stop_on_next_signal
from .verdict_output import show_verdict

if TYPE_CHECKING:
    from ..coordinator.view.web.dashboard import Dashboard

_PANEL = "Dashboard"

DASHBOARD: Group = {
    "dashboard": Annotated[
        bool,
        option(
            "--dashboard",
            "Show the swarm in a browser, and keep serving after the verdict until Ctrl-C.",
            panel=_PANEL,
        ),
    ],
    "dashboard_host": Annotated[
        str | None,
        option(
            "--dashboard-host",
            "Where it listens (default 127.0.0.1). Its traffic is not encrypted.",
            panel=_PANEL,
            metavar="ADDRESS",
        ),
    ],
    "dashboard_port": Annotated[
        int | None, option("--dashboard-port", "Its port (default: a free one).", panel=_PANEL)
    ],
    "dashboard_allow": Annotated[
        list[str] | None,
        option(
            "--dashboard-allow",
            "A host name, other than localhost, by which browsers reach it. May be repeated.",
            panel=_PANEL,
            metavar="HOST",
        ),
    ],
}


@contextlib.contextmanager
def serving(
    given: Mapping[str, Any], header: Header, swarm: str = ""
) -> Generator["Dashboard | None"]:
    """The dashboard that the options DASHBOARD ask for, if any."""
    host, port, allowed = (given[f"dashboard_{name}"] for name in ("host", "port", "allow"))
    if not given["dashboard"]:
        for name, value in ("host", host), ("port", port), ("allow", allowed or None):
            if value is not None:
                raise InputError(f"--dashboard-{name} needs --dashboard")
        yield None
        return
    if port is not None and not 0 <= port < 1 << 16:
        raise InputError(f"--dashboard-port must be from 1 to 65535, not {port}")
    for name in allowed or ():
        if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
            raise InputError(f"--dashboard-allow takes a host name alone, not {name!r}")
    from ..coordinator.view.web.dashboard import Dashboard, ListenAddress

    site = ListenAddress(
        (host or ListenAddress().host).strip("[]"), port or 0, tuple(allowed or ())
    )
    with contextlib.closing(Dashboard(site, header, swarm)) as dashboard:
        say(f"dashboard: {dashboard.url}")
        yield dashboard


def conclude(run: Run, dashboard: "Dashboard | None", *, json: bool) -> NoReturn:
    """Print the verdict, keep any dashboard up until a signal comes, and exit with its status."""
    status = run.verdict.status
    if dashboard is None:
        show_verdict(run, json=json)
        raise typer.Exit(status)
    # A script may send a signal at the verdict's first line. Print the rest and keep the status.
    early = collect_signals()
    show_verdict(run, json=json)
    with contextlib.suppress(StoppedError):
        stop_on_next_signal()
        if not early:
            dashboard.conclude(run.verdict)
            say(f"still serving {dashboard.url} until Ctrl-C")
            while dashboard.is_serving:
                time.sleep(0.2)
            say("the dashboard's server has ended")
    raise typer.Exit(status)
