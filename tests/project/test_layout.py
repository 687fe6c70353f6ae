"""The shape of the source: which way imports point, and what an agent's process loads."""

import ast
import subprocess
import sys
import tomllib
from collections import defaultdict

import networkx as nx
import pytest
from commands import ROOT

from deadbeat.agents.settings import AgentSettings
from deadbeat.engines.scenario import Scenario
from deadbeat.engines.virtual_network import VirtualNetwork

LEVELS = {
    "cli": 7,
    "studies": 6,
    "engines": 5,
    "coordinator": 4,
    "agents": 4,
    "network": 3,
    "inputs": 2,
    "strategies": 1,
    "fork_hooks": 0,
    "outputs": 0,
    "settings": 0,
    "signal_handlers": 0,
    "streams": 0,
    "subprocesses": 0,
    "errors": 0,
    "wording": 0,
}
SOURCES = sorted(path for package in LEVELS for path in (ROOT / package).rglob("*.py"))
MODULES = {
    ".".join(("deadbeat", *path.relative_to(ROOT).with_suffix("").parts)): path
    for path in (*SOURCES, *ROOT.glob("*.py"))
}


def imports(path):
    """The dotted name of everything that a file imports, with ours starting at "deadbeat"."""
    package = ["deadbeat", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            assert node.level or not node.module.startswith("deadbeat"), f"{path}: absolute import"
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_imports_point_down_and_agents_never_meet_the_coordinator():
    assert len(SOURCES) > 50
    wrong = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in SOURCES
        for home in [path.relative_to(ROOT).parts[0]]
        for name in imports(path)
        if name[0] == "deadbeat" and name[1] != home and LEVELS[name[1]] >= LEVELS[home]
    ]
    assert not wrong


def test_no_files_import_each_other_in_a_circle_even_for_types():
    graph = nx.DiGraph(
        (module, target)
        for module, path in MODULES.items()
        for name in imports(path)
        for target in (".".join(name), ".".join(name[:-1]))
        if target in MODULES
    )
    assert graph.number_of_edges() > 500
    assert not [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1]


def test_every_file_and_class_says_what_it_is():
    silent = [
        f"{module} {getattr(node, 'name', '')}"
        for module, path in MODULES.items()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert not silent


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, path in MODULES.items():
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


def test_only_the_network_package_knows_zeromq():
    users = {p.relative_to(ROOT).parts[0] for p in SOURCES for n in imports(p) if n[0] == "zmq"}
    assert users == {"network"}


def test_state_machines_have_no_socket_clock_or_thread():
    drivers = {ROOT / "agents" / "api.py", *(ROOT / "agents" / "runtime").glob("*.py")}
    drivers.add(ROOT / "agents" / "messaging" / "methods.py")
    machines = {*(ROOT / "agents").rglob("*.py"), *(ROOT / "network" / "protocol").rglob("*.py")}
    machines = machines - drivers | {ROOT / "coordinator" / "collect" / "collector.py"}
    assert {"membership", "rounds", "telemetry", "protocol"} < {p.parent.name for p in machines}
    banned = {"time", "socket", "asyncio", "threading", "secrets", "os", "datetime"}
    assert not [(p.name, n) for p in machines for n in imports(p) if n[0] in banned]


def test_a_node_keeps_its_parts_to_itself():
    """Pyright refuses any use of a private name, so it is enough that no public one is a part."""
    network = VirtualNetwork(Scenario(), seed=0)
    host = network.add(AgentSettings(agents=1), 0.0, lambda *_: None)
    network.wait(1.0)
    parts = {type(value) for name, value in vars(host.node).items() if name.startswith("_")}
    parts = {part for part in parts if part.__module__.startswith("deadbeat.agents")}
    assert {"CallQueue", "Clock", "Links", "Outbox", "TelemetrySender"} < {
        part.__name__ for part in parts
    }
    public = [name for name in dir(host.node) if not name.startswith("_")]
    assert not [name for name in public if type(getattr(host.node, name)) in parts]

    inner = [["deadbeat", "agents", name] for name in ("links", "membership", "telemetry")]
    drivers = [p for p in SOURCES if ROOT / "agents" not in p.parents or p.parent.name == "runtime"]
    used = [(p.name, n) for p in drivers for n in imports(p) if n[:3] in inner]
    # The array engine has no node, and writes its events with the same batches.
    assert not [(name, n) for name, n in used if n[2:4] != ["telemetry", "batches"]]


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(["deadbeat", *path.relative_to(ROOT).parts[:-1]]) for path in SOURCES}
    assert set(listed) == found | {"deadbeat"}


@pytest.mark.parametrize(
    "use",
    [
        "from deadbeat.cli.main import main\n"
        "sys.argv = ['deadbeat', 'agent', '--agents', '1', '--swarm', 'lean', '--json']\n"
        "try: main()\nexcept SystemExit as end: assert not end.code",
        "import deadbeat\nwith deadbeat.join_blocking('leaner', agents=1) as a: a.average([1])",
    ],
    ids=["command", "library"],
)
def test_an_agent_loads_no_heavy_library(use):
    heavy = "{'scipy', 'networkx', 'matplotlib', 'rich', 'distributed', 'sqlite3'}"
    code = f"import sys\n{use}\nprint('loaded', sorted({heavy} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines()[-1:] == ["loaded []"], done.stderr


@pytest.mark.parametrize(
    ("arguments", "needless"),
    [
        ("--help", "numpy pydantic"),
        ("run --engine array", "asyncio zmq scipy deadbeat.agents.node deadbeat.inputs.tables"),
        ("agent --agents 1 --swarm leanest", "asyncio ifaddr"),
    ],
)
def test_a_command_loads_only_what_it_uses(arguments, needless):
    command = [sys.executable, "-v", "-m", "deadbeat", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    loaded = {line.split("'")[1] for line in done.stderr.splitlines() if line[:8] == "import '"}
    assert "typer" in loaded and not loaded & set(needless.split())
