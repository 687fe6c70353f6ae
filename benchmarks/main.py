"""`make bench`: deadbeat beside its peers, in one run. Every result is checked; none is cached."""

import argparse
import contextlib
import platform
import secrets
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import median

import arrays
import descent as ring_descent
import launch
import level as long_run
import psutil
import python_calls
import reading as csv_files
import sending
import study as one_study
import trials as many_trials
from workload import Work

import programs

SMALL = Work(agents=81, degree=3, width=3, blocks=5, calls=20)
LARGE = Work(agents=16, degree=2, width=1 << 17, blocks=5, calls=5)
HUGE = Work(agents=8, degree=3, width=1 << 22, blocks=5, calls=3, disropt=False)


def line(label, figure, comment=""):
    print(f"  {label:<44}{figure:>11}   {comment}".rstrip(), flush=True)


def against(ratio, words, target=None, *, at_most=False):
    if target is None:
        return f"{ratio:.2f}× {words}"
    is_met = ratio <= target if at_most else ratio >= target
    return f"{ratio:.2f}× {words} (target {target:g}: {'met' if is_met else 'MISSED'})"


def medians(contenders, work, peers, launches=3):
    """Contenders take turns, so that a slow minute of the machine falls on all of them."""
    blocks = defaultdict(list, launch.mpi(peers, work))
    for _ in range(launches):
        for name, contender in contenders.items():
            blocks[name] += contender(work)
    return {name: 1000 * median(seconds) for name, seconds in blocks.items()}


def show_peers(ms):
    line("DISROPT", f"{ms['disropt']:.1f} ms")
    line("MPI_Allreduce", f"{ms['allreduce']:.1f} ms")
    line("floor: bare blocking pyzmq", f"{ms['floor']:.1f} ms")


def small(peers):
    print("One average in a formed swarm: N = 81, degree 3, 3 floats, one process per agent")
    contenders = {
        "floor": launch.floor,
        "join": launch.ours,
        "join_blocking": lambda work: launch.ours(work, blocking=True),
        "floor, unix": lambda work: launch.floor(replace(work, unix_sockets=True)),
        "join, unix": lambda work: launch.ours(replace(work, unix_sockets=True)),
        "packed": lambda work: launch.ours(work, processes=2),
        "with a key": lambda work: launch.ours(work, key=secrets.token_hex(32)),
        "with a recording coordinator": lambda work: launch.ours(work, recorded=True),
    }
    ms = medians(contenders, SMALL, peers)
    show_peers(ms)
    for name in "join", "join_blocking":
        faster = against(ms["disropt"] / ms[name], "faster than DISROPT", 5)
        line(f"deadbeat.{name}", f"{ms[name]:.1f} ms", faster)
        line("", "", against(ms[name] / ms["floor"], "the floor", 1.5, at_most=True))
    for name in "with a key", "with a recording coordinator":
        line(
            f"deadbeat.join {name}", f"{ms[name]:.1f} ms", against(ms[name] / ms["join"], "without")
        )
    line("floor on Unix sockets", f"{ms['floor, unix']:.1f} ms")
    slower = against(ms["join, unix"] / ms["floor, unix"], "that floor")
    line("deadbeat.join on Unix sockets (a trial)", f"{ms['join, unix']:.1f} ms", slower)
    faster = against(ms["allreduce"] / ms["packed"], "faster than MPI_Allreduce on 81 ranks", 1)
    line("deadbeat.join, packed into two processes", f"{ms['packed']:.2f} ms", faster)


def with_gloo(work, peers, contenders):
    contenders |= {
        "gloo": lambda work: launch.gloo(peers, work),
        "join": launch.ours,
        "join_blocking": lambda work: launch.ours(work, blocking=True),
    }
    ms = medians(contenders, work, peers, launches=2)
    line("PyTorch's Gloo", f"{ms['gloo']:.1f} ms")
    return ms


def large(peers):
    print("N = 16, degree 2 and 1 MiB vectors")
    by_rule = {"settings": {"strategy": "debruijn"}}
    contenders = {"floor": launch.floor, "rule": lambda work: launch.ours(work, **by_rule)}
    ms = with_gloo(LARGE, peers, contenders)
    show_peers(ms)
    line("deadbeat.join, by the paper's rule", f"{ms['rule']:.1f} ms")
    for name in "join", "join_blocking":
        faster = against(ms["gloo"] / ms[name], "faster than Gloo", 2)
        line(f"deadbeat.{name}", f"{ms[name]:.1f} ms", faster)
        line("", "", against(ms["disropt"] / ms[name], "faster than DISROPT", 2))


def huge(peers):
    print("N = 8, degree 3 and 32 MiB vectors")
    ms = with_gloo(HUGE, peers, {})
    line("MPI_Allreduce", f"{ms['allreduce']:.1f} ms")
    for name in "join", "join_blocking":
        faster = against(ms["gloo"] / ms[name], "faster than Gloo", 1)
        line(f"deadbeat.{name}", f"{ms[name]:.1f} ms", faster)
        line("", "", against(ms["allreduce"] / ms[name], "faster than MPI_Allreduce", 1))
    taken = launch.memory(replace(HUGE, calls=6))
    line("memory beyond the caller's array", "", against(taken, "its size", 4, at_most=True))


def tracking(peers):
    print("One iteration of gradient tracking: N = 16, degree 2, one process per agent")
    work = Work(agents=16, degree=2, width=3, blocks=2)
    blocks = defaultdict(list)
    for _ in range(3):
        launched = launch.mpi(peers, work, "tracking_peer.py")
        launched |= {kept: launch.tracking(work, recorded=kept) for kept in (False, True)}
        for name, seconds in launched.items():
            blocks[name] += seconds
    ms = {name: 1000 * median(seconds) for name, seconds in blocks.items()}
    line("DISROPT", f"{ms['own']:.2f} ms")
    line("DISROPT, given our NumPy gradient", f"{ms['numpy']:.2f} ms")
    for kept, label in (False, "deadbeat.join"), (True, "deadbeat.simulate, live and recorded"):
        line(label, f"{ms[kept]:.2f} ms", against(ms["own"] / ms[kept], "faster than DISROPT", 5))
        line("", "", against(ms["numpy"] / ms[kept], "faster than that with our gradient"))


def virtual(_):
    print("Virtual agents: form, agree, record, verify")
    programs.virtual_seconds(9, 0)
    few = median(programs.virtual_seconds(200, seed) for seed in range(3))
    many = programs.virtual_seconds(2000, 0)
    line("N = 200", f"{few:.2f} s")
    line("N = 2,000 (one run)", f"{many:.2f} s", against(many / few, "the time", 14, at_most=True))
    day = 24 * median(programs.virtual_hour_seconds(seed) for seed in range(3))
    line("a day of 9 that average once a minute", f"{day:.1f} s", "24 times one hour")
    ring = median(ring_descent.virtual(100) for _ in range(3))
    line("descent on a ring of 100, 300 steps", f"{ring:.2f} s")


def crossover(_):
    print("Where scatter and gather overtakes the rule: degree 3")
    for agents in 4, 16:
        for kib in 128, 256, 512:
            work = Work(agents, 3, 128 * kib, blocks=3, calls=10)
            rule, ours = (
                1000 * median(launch.ours(work, scatter_from=size)) for size in (1 << 40, 1)
            )
            line(f"N = {agents}, {kib} KiB", f"{ours:.1f} ms", f"by the rule {rule:.1f} ms")


def start(peers):
    print("From typing a command to its end, beside a Python that imports NumPy and pyzmq")
    commands = (
        [sys.executable, "-c", "import numpy, zmq"],
        [*launch.DEADBEAT, "--help"],
        [*launch.DEADBEAT, "run", "--engine", "array"],
    )
    turns = [[launch.finish(command)[1] for command in commands] for _ in range(15)]
    bare, *ours = map(median, zip(*turns, strict=True))
    line("import numpy, zmq", f"{bare:.3f} s")
    for command, seconds, target in zip(commands[1:], ours, (1.5, 3), strict=True):
        slower = against(seconds / bare, "that import", target, at_most=True)
        line(" ".join(["deadbeat", *command[1:]]), f"{seconds:.3f} s", slower)

    print("From typing the command to the verdict, N = 81")
    once = Work(agents=81, degree=3, width=1)
    disropt = launch.finish(launch.mpi_command(peers, once))[1]
    floor = median(launch.finish(launch.floor_command(once))[1] for _ in range(5))
    ours = median(launch.run() for _ in range(5))
    line("DISROPT (one run)", f"{disropt:.1f} s")
    line("floor", f"{floor:.2f} s")
    line("deadbeat run", f"{ours:.2f} s", against(disropt / ours, "faster than DISROPT", 15))
    line("", "", against(ours / floor, "the floor", 3, at_most=True))
    for agents in 256, 729:
        each, packed = (launch.run("--agents", agents, "--processes", p) for p in (agents, 2))
        line(f"N = {agents}, one process each (one run)", f"{each:.2f} s", f"{packed:.2f} s in two")


def array(_):
    print("Array engine: every agent's position in every round")
    for label, agents, degree, target in (
        ("2^22", 2**22, 2, 3),
        ("3^14", 3**14, 3, 3),
        ("4,000,000", 4_000_000, 3, None),
    ):
        ours, judged, csr = (1000 * seconds for seconds in arrays.compare(agents, degree))
        line(f"N = {label}, degree {degree}: SciPy CSR", f"{csr:.0f} ms")
        line("  deadbeat.simulate", f"{ours:.0f} ms", against(csr / ours, "faster", target))
        line("  and its verdict and ledger", f"{judged:.0f} ms", against(csr / judged, "faster"))


def trials(_):
    print("10,000 trials of 81 agents for 20 rounds, with 10% of messages dropped")
    ours, loop = (1000 * seconds for seconds in many_trials.compare())
    line("a NumPy loop for just this case", f"{loop:.0f} ms")
    line("deadbeat.compare", f"{ours:.0f} ms", against(loop / ours, "faster", 1))


def scale(_):
    print("Live agents in two processes: form, agree, record, verify")
    figures = []
    for agents in 10_000, 100_000:
        arguments = "--agents", agents, "--processes", 2
        seconds = median(launch.run(*arguments) for _ in range(3))
        figures.append((seconds, launch.run_with_memory(*arguments)))
        line(f"N = {agents:,}", f"{seconds:.2f} s", f"{figures[-1][1] / 1e6:.0f} MB in all")
    for what, target, before, after in zip(("time", "memory"), (15, 12), *figures, strict=True):
        line("", "", against(after / before, f"the {what}", target, at_most=True))


def messages(_):
    print("Small messages from one process to another")
    bare, *ours = sending.compare()
    line("bare pyzmq and MessagePack", f"{bare:,.0f} /s")
    for name, rate in zip(("join", "join_blocking"), ours, strict=True):
        line(
            f"send and receive, with {name}", f"{rate:,.0f} /s", against(rate / bare, "that", 0.33)
        )


def reading(_):
    print("Reading CSV files, in processor time")
    with tempfile.TemporaryDirectory() as folder:
        for label, number_format in ("17 digits", "%.17g"), ("4 decimals", "%.4f"):
            ours, theirs = csv_files.positions(folder, number_format=number_format)
            slower = against(ours / theirs, "numpy.loadtxt", 1.5, at_most=True)
            line(f"a million positions, {label}", f"{ours:.2f} s", slower)
        for label, prefix in ("numbers", ""), ("names", "n"):
            ours, theirs = csv_files.edges(folder, prefix=prefix)
            faster = against(theirs / ours, "faster than read_edgelist", 2)
            line(f"100,000 edges between {label}", f"{ours:.2f} s", faster)


def descent(peers):
    print("Gradient descent on a ring, 10 coordinates and 300 steps, in processor time")
    if (python := peers / "3.13" / "bin" / "python").exists():
        for agents in 100, 1000:
            ours, theirs = ring_descent.coroutines(str(python), agents)
            faster = against(theirs / ours, "faster than decent-bench", 3)
            line(f"N = {agents:,}, one coroutine each", f"{ours:.3f} s", faster)
    else:
        print("  decent-bench is left out: it needs Python 3.13, as in make bench PYTHON_3_13=PATH")
    for agents in 1000, 100_000:
        ours, loop = ring_descent.vectorized(agents)
        slower = against(ours / loop, "a NumPy loop", 3, at_most=True)
        line(f"N = {agents:,}, vectorized", f"{ours:.3f} s", slower)
    for way, is_vectorized in ("one coroutine each", False), ("vectorized", True):
        for what, ratio in zip(
            ("steps", "agents"), ring_descent.growth(is_vectorized), strict=True
        ):
            line(f"ten times the {what}, {way}", "", against(ratio, "the time", 12, at_most=True))


def study(_):
    print("A study of two programs at two rates: 20 trials of 64 agents for 300 steps")
    ours, script = one_study.compare()
    line("a NumPy script", f"{script:.2f} s")
    line("deadbeat.compare", f"{ours:.2f} s", against(ours / script, "the time", 3, at_most=True))
    for name, ratio in one_study.growth().items():
        line(f"ten times the {name}", "", against(ratio, "the time", 12, at_most=True))
    peak, curves = (size / 1e3 for size in one_study.memory())
    line("memory for ten times the steps", f"+{peak:.0f} kB", f"the curves take +{curves:.0f} kB")


def flock(peers):
    print("A flock: one step of three rules, at Mesa's density")

    def step(python, who, birds):
        command = [str(python), str(launch.HERE / "flock.py"), who, str(birds)]
        return 1000 * float(launch.finish(command)[0])

    mesa = step(peers / "bin" / "python", "mesa", 1000)
    ours, large = (step(sys.executable, "ours", birds) for birds in (1000, 10_000))
    line("Mesa's Boids, 1,000 birds", f"{mesa:.1f} ms")
    line("deadbeat, vectorized", f"{ours:.1f} ms", against(mesa / ours, "faster", 10))
    line("10,000 birds", f"{large:.1f} ms", against(large / ours, "the time", 15, at_most=True))


def interpreter(_):
    print("Python functions that an agent enters for one small average, with N = 27")
    line("deadbeat.join", f"{sum(python_calls.by_function().values()):.0f}")


def idle(_):
    print("One `deadbeat agent` process while it waits (the worst of eight, over 20 s)")
    resident, share = launch.waiting_agents(20)
    line(
        "resident memory",
        f"{resident / 1e6:.1f} MB",
        f"(target 60: {'met' if resident < 60e6 else 'MISSED'})",
    )
    line("share of a core", f"{share:.2f} %", f"(target 1: {'met' if share < 1 else 'MISSED'})")


def level(_):
    print("Resident memory at 20% and at the end of 100,000 averages among three live agents")
    for label, has_dashboard in ("", False), (", with a dashboard", True):
        sizes, peak = long_run.along(100_000, dashboard=has_dashboard)
        for name, (_, early, *later) in sizes.items():
            growth = against(max(later) / early, "at the most", 1.05, at_most=True)
            line(name + label, f"{early / 1e6:.0f}, {later[-1] / 1e6:.0f} MB", growth)
        line(f"coordinator in its verdict{label}", f"{peak / 1e6:.0f} MB")


def wide(_):
    print("Every feature at a usual size → at ten times it. For some rows, see wide.py", flush=True)
    subprocess.run([sys.executable, launch.HERE / "wide.py"], check=True)


SECTIONS = {
    section.__name__: section
    for section in (
        small,
        large,
        huge,
        crossover,
        tracking,
        start,
        array,
        trials,
        scale,
        virtual,
        messages,
        reading,
        descent,
        study,
        flock,
        interpreter,
        idle,
        level,
        wide,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, required=True, help="the peers' environment")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments = parser.parse_args()
    peers = arguments.peers.absolute()
    print(f"{psutil.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in arguments.only:
            print()
            SECTIONS[name](peers)
