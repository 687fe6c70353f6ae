"""Every feature by command, from Python and in a browser, at a usual size and at ten times it.

    python benchmarks/wide.py                # all rows
    python benchmarks/wide.py export calls   # the rows that have one of these words in their names

Each figure is one run in a new process. A command's time includes its start, and Python's does not
include the imports. Memory is the peak of the largest process. It counts from the size of the
process that started it, which is why this one imports no NumPy.
"""

import contextlib
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from resource import RUSAGE_CHILDREN, RUSAGE_SELF, getrusage
from typing import NamedTuple

import psutil
from launch import DEADBEAT, ENVIRONMENT, HERE

_IMPORTED = [
    *("deadbeat.engines.simulate", "deadbeat.coordinator.view.report", "deadbeat.studies.plan"),
    *("deadbeat.studies.analysis", "deadbeat.studies.comparison", "deadbeat.studies.sweep"),
]
_BROWSER_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_SUFFIXES = {"export": "", "report": ".html", "figure": ".png"}


class Row(NamedTuple):
    """`options` makes Python's keywords from a size. `unit` says what the size counts."""

    action: str
    size: int
    unit: str
    options: Callable[[int], dict]


def program(name, steps, **options):
    return {"program": f"{HERE / 'wide_work.py'}:{name}", "params": {"steps": steps}, **options}


def runs(engine, agents, talkers, steps):
    """One average of `agents`, and programs of `talkers`."""

    def row(size, unit, options):
        return Row("run", size, unit, lambda n: {"engine": engine, "seed": 5, **options(n)})

    def wander(n):
        return program("wander", n, positions=f"{talkers}.npy", radius=1.5)

    few = {"agents": talkers, "dim": 3}
    return {
        f"{engine} average": row(agents, "agents", lambda n: {"agents": n, "dim": 2}),
        f"{engine} program": row(steps, "steps", lambda n: program("descent", n, **few)),
        f"{engine} messages": row(steps, "steps", lambda n: program("messages", n, **few)),
        f"{engine} radius": row(steps // 2, "steps", wander),
    }


def reads(size, option, suffix, **options):
    return Row(
        "read", size, "agents", lambda n: {option: f"{n}.{suffix}", "engine": "array", **options}
    )


RECORDS = {
    "agents": (2_000, lambda n: {"agents": n, "dim": 2, "engine": "array"}),
    "rounds": (500, lambda n: {"agents": 10, "strategy": "ring", "rounds": n, "engine": "virtual"}),
    "calls": (3_000, lambda n: program("averages", n, agents=2)),
    "steps": (200, lambda n: program("descent", n, agents=12, dim=3)),
    "moves": (30, lambda n: program("wander", n, positions="50.npy", radius=1.5, engine="array")),
}
"""By what they have many of: the usual size, and the options of the run that makes one."""

ROWS = {
    "read csv": reads(20_000, "positions", "csv"),
    "read json": reads(10_000, "positions", "json"),
    "read xlsx": reads(1_000, "positions", "xlsx"),
    "read graph": reads(2_000, "graph", "edges", strategy="tree"),
    **runs("array", 70_000, 50, 40),
    "array gossip": Row(
        "run", 100, "agents", lambda n: program("gossip", 5, agents=n, engine="array")
    ),
    **runs("virtual", 30, 12, 30),
    **runs("live", 7, 5, 100),
    **{
        f"{action} {unit}": Row(action, size, unit, lambda n, unit=unit: {"path": f"{unit}-{n}.db"})
        for action in ("load", "verify", "export", "report", "figure", "page")
        for unit, (size, _) in RECORDS.items()
    },
    "analyze": Row("analyze", 700, "agents", lambda n: {"agents": n}),
    "analyze graph": Row("analyze", 150, "agents", lambda n: {"graph": f"{n}.edges"}),
    "compare": Row("compare", 30, "agents", lambda n: {"agents": n}),
    "compare program": Row(
        "compare", 2, "trials", lambda n: program("descent", 50, agents=12, trials=n)
    ),
    "sweep": Row("sweep", 20, "runs", lambda n: {"agents": list(range(5, 5 + n))}),
    "plan": Row("plan", 5_000, "agents", lambda n: {"agents": n, "max_messages": 30}),
}


def is_right(action, options, result):
    """Of what `--json` printed, or `to_dict` gave."""
    if action in ("read", "run", "verify"):
        return not result["problems"] and (result["consensus"] or result["program"])
    if action == "analyze":
        return 0 <= result["rho"] < 1
    if action == "compare":
        return all(row["final"] or row["rounds"] for row in result["strategies"])
    if action == "sweep":
        return [row["agents"] for row in result["trials"] if row["consensus"]] == options["agents"]
    if action == "plan":
        return result["feasible"] and result["messages_per_agent"] <= options["max_messages"]
    written = [path for path in (result, *result.glob("*")) if path.is_file()]
    return bool(written) and all(path.stat().st_size for path in written)


def flags(options):
    for name, value in options.items():
        if name == "path":
            yield value
        elif name == "params":
            yield from (f"--param={key}={each}" for key, each in value.items())
        else:
            text = ",".join(map(str, value)) if isinstance(value, list) else value
            yield f"--{name.replace('_', '-')}={text}"


def by_command(action, options):
    words = [{"figure": "report", "read": "run"}.get(action, action), *flags(options), "--json"]
    out = Path(f"written{_SUFFIXES.get(action, '')}")
    if action in _SUFFIXES:
        words += ["--out", str(out), "--force"]
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(DEADBEAT + words, stdout=output, stderr=errors, env=ENVIRONMENT)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0), errors.seek(0)
        if process.returncode:
            raise SystemExit(f"deadbeat {' '.join(words)} failed:\n{errors.read()[-2000:]}")
        result = out if action in _SUFFIXES else json.load(output)
    return seconds, 1024 * usage.ru_maxrss, result


def from_python(action, options):
    import wide_work

    import deadbeat

    if action == "run":
        options = wide_work.for_simulate(**options)
    began, result = time.perf_counter(), Path(f"written{_SUFFIXES.get(action, '')}")
    if action == "run":
        result = deadbeat.simulate(**options).to_dict()
    elif action == "load":
        result = Path(options["path"]) if deadbeat.load(**options).record.header.complete else None
    elif action == "verify":
        result = deadbeat.load(**options).to_dict()
    elif action == "export":
        deadbeat.load(**options).export(result, force=True)
    elif action in _SUFFIXES:
        deadbeat.load(**options).report(result, force=True)
    else:
        result = getattr(deadbeat, action)(**options).to_dict()
    peak = max(getrusage(who).ru_maxrss for who in (RUSAGE_SELF, RUSAGE_CHILDREN))
    return time.perf_counter() - began, 1024 * peak, result


def in_browser(_, options):
    """Until the charts are drawn. Memory is that of Chromium's largest process at that moment."""
    from playwright.sync_api import sync_playwright

    import deadbeat

    path, errors = deadbeat.load(**options).report("page.html", force=True), []
    with sync_playwright() as playwright:
        chromium = {"executable_path": shutil.which("chromium"), "args": _BROWSER_FLAGS}
        page = playwright.chromium.launch(**chromium).new_page()
        page.on("pageerror", errors.append)
        began = time.perf_counter()
        page.goto(path.absolute().as_uri())
        page.wait_for_selector(".chart .main-svg")
        page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        seconds = time.perf_counter() - began
        if errors or "NOT" in page.inner_text("#headline"):
            raise SystemExit(f"the page of {options['path']} is wrong: {errors}")
        processes = psutil.Process().children(recursive=True)
        return seconds, max(process.memory_info().rss for process in processes), path


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def write_input(path):
    import wide_work

    wide_work.write(path, int(path.stem))


def make_files(options):
    """Those that these options name, unless an earlier row has made them."""
    for path in (Path(options[key]) for key in ("positions", "graph", "path") if key in options):
        if path.suffix == ".db" and not path.exists():
            unit, size = path.stem.split("-")
            making = RECORDS[unit][1](int(size)) | {"seed": 5, "out": path}
            make_files(making)
            by_command("run", making)
        elif not path.exists():
            apart(write_input, path)


def cell(name, interface):
    row, figures = ROWS[name], []
    for options in map(row.options, (row.size, 10 * row.size)):
        make_files(options)
        if interface is by_command:
            seconds, peak, result = by_command(row.action, options)
        else:
            seconds, peak, result = apart(interface, row.action, options)
        if not is_right(row.action, options, result):
            raise SystemExit(f"{name} gave a wrong result for {options}: {result}")
        figures.append((seconds, peak / 1e6))
    (seconds, megabytes), (longer, more) = figures
    return f"{seconds:.2f}→{longer:.2f} | {megabytes:.0f}→{more:.0f}"


def table(words):
    multiprocessing.set_forkserver_preload(_IMPORTED)
    print("| Row | Usual size | Command, s | MB | Python or page, s | MB |\n" + "|---" * 6 + "|")
    for name, row in ROWS.items():
        if not words or any(f" {word} " in f" {name} " for word in words):
            command = " | " if row.action in ("load", "page") else cell(name, by_command)
            interface = in_browser if row.action == "page" else from_python
            other = " | " if row.action == "read" else cell(name, interface)
            print(f"| {name} | {row.size:,} {row.unit} | {command} | {other} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        table(sys.argv[1:])
