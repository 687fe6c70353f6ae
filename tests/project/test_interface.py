"""The public interface, as far as the manual shows it. List a name here when the manual gains it.

Removing or renaming one fails, and is not to be mended here: users' programs would break too.
"""

import inspect
import json
import os
import re
import subprocess
from pathlib import Path
from typing import get_args

import pytest
import typer
from commands import DEADBEAT, ROOT, deadbeat_json, environment

import deadbeat
from deadbeat.cli.main import build_app

STRATEGY = "degree base matrix graph group generators"
LIMITS = "max_rounds max_messages max_bytes max_degree"
CHANNEL = "drop noise quantize lag step rounds"
CHANCES = "delay jitter loss crash_rate"
RUN = (
    f"strategy {STRATEGY} {LIMITS} max_traffic {CHANCES} scenario engine tolerance seed summary "
    "processes cluster timeout patience min_agents pace vectorized budget bandwidth"
)
AGENT = (
    f"agents strategy {STRATEGY} {LIMITS} max_traffic name count port interface advertise key_file "
    "open timeout settle create min_agents patience pace tolerance seed"
)
SIMULATE = f"{RUN} {CHANNEL} params hints crashes pauses partitions program joins"
JOIN = f"swarm='default' * {AGENT} params hints peers key max_frame"
PLAN = f"degree strategy {LIMITS} tolerance prefer"
SWEEP = f"degree strategy {LIMITS} max_traffic loss engine tolerance cluster graph {CHANNEL}"

# What stands before * can be passed by position, in this order.
SIGNATURES = {
    "simulate": f"positions * out force=False {SIMULATE}",
    "load": "path * strategy",
    "join": JOIN,
    "join_blocking": JOIN,
    "analyze": f"strategy * agents gamma=1.0 tolerance {STRATEGY} hints params drop noise",
    "compare": f"strategy * agents gamma=1.0 seed=0 tolerance max_rounds {STRATEGY} hints "
    f"{CHANNEL} trials params",
    "optimize": f"strategy * agents gamma=1.0 max_steps {STRATEGY} hints params",
    "to_sparse": f"strategy * agents round {STRATEGY} hints params",
    "to_networkx": f"strategy * agents round {STRATEGY} hints params",
    "block_kronecker": "left right *",
    "plan": f"agents=81 * {PLAN} dim=1",
    "sweep": f"agents * {SWEEP} seed=0 dim=1 params hints",
    "assert_limits": f"rule agents * positions {SIMULATE}",
    "Run.table": "name * call",
    "Run.logged": "name *",
    "Run.ledger": "* call",
    "Run.export": "path * table format call force=False",
    "Run.report": "path * call force=False linear=False",
    "Run.figure": "* call linear=False",
    "Run.page": "* call linear=False",
    "Run.save": "path * force=False",
    "Run.to_dict": "*",
    "Rule.reads_from": "t *",
    "Rule.start": "*",
    "Rule.send": "t *",
    "Rule.update": "t inbox *",
    "Rule.rounds": "*",
    **{
        f"{kind}.{method}": signature
        for kind in ("Agent", "BlockingAgent")
        for method, signature in {
            "average": "x * weight out",
            "reduce": "x operation='mean' * weight out",
            **dict.fromkeys(("sum", "min", "max"), "x * out"),
            "mix": "x * out stream",
            "exchange": "x * stream flat=False",
            "send": "to value *",
            "receive": "sender timeout *",
        }.items()
    },
}
MEMBER = (
    "name index indices agents calls roster reads_from address dropped neighbours readers last "
    "params random row time log"
)
ATTRIBUTES = {
    "Run": "consensus problems agents names mean rounds rounds_bound max_error errors trajectories "
    "dissenters final messages reach agreed spread bias returns failures seconds",
    "Agent": MEMBER,
    "BlockingAgent": MEMBER,
    "Result": "value roster agents index indices call rounds messages_sent bytes_sent weights",
    "Message": "sender value",
    "Rule": "position period degree params random seed",
}
ERRORS = {
    "DeadbeatError": (Exception, 1),
    "InputError": (ValueError, 2),
    "MismatchError": (ValueError, 1),
    "LimitError": (RuntimeError, 1),
    "SwarmError": (ConnectionError, 3),
}

READING = "columns encoding delimiter decimal header sheet variable orient layout"
DASHBOARD = "dashboard dashboard_host dashboard_allow"
STUDY = f"agents gamma strategy {STRATEGY} {READING}"
OPTIONS = {
    "run": f"{CHANNEL} param program join "
    f"{RUN} agents positions columns dim out force crash pause {READING} " + DASHBOARD,
    "agent": f"{AGENT} param program swarm peer position dim {READING}",
    "coordinator": "swarm peer port interface advertise key_file open timeout strategy out force "
    + DASHBOARD,
    "verify": "strategy",
    "report": "out format call strategy force linear",
    "export": "out format table call force",
    "analyze": f"{STUDY} tolerance drop noise param",
    "compare": f"{STUDY} tolerance seed max_rounds out force {CHANNEL} trials param linear",
    "optimize": f"{STUDY} max_steps out force param",
    "plan": f"agents {PLAN} dim",
    "sweep": f"agents {SWEEP} seed dim out figure force param {READING}",
    "stress": "schedules seed kind",
    "keygen": "out",
}


def inside(key, names):
    return " ".join(f"{key}.{name}" for name in names.split())


VERDICT = (
    "agents degree strategy seed consensus rounds rounds_bound mean max_error tolerance engine "
    "agreed spread bias channel seconds program returns failures "
    "roster rosters calls rounds_spent breach dissenters problems notes record "
    + inside(
        "messages",
        "data max_per_agent control data_bytes max_bytes_per_agent data_received control_bytes "
        "dropped "
        + inside("control_by_kind", "discovery roster heartbeat repeat closing telemetry silence"),
    )
    + " "
    + inside("reach", "fewest most bound degree rounds")
)
ANALYSIS = (
    "strategy agents degree degree_limit reasons rho finite_rounds rounds tolerance rounds_bound "
    "gamma j1 j2 cost unconstrained_cost j1_bounds time_varying notes "
    "drop noise drop_squared_bias noise_disagreement continuous_rate "
    + inside("conditions", "A B C D")
)
CHOICE = "strategy degree rounds messages_per_agent bytes_per_agent total_messages links"
KEYS = {
    "run --agents 4 --engine virtual": VERDICT,
    "verify old.db": VERDICT,
    "export old.db": "tables",
    "analyze": ANALYSIS,
    "compare --agents 4 --no-figure": f"agents seed gamma tolerance mean figure trials {CHANNEL} "
    + inside(
        "strategies",
        "strategy degree rounds rounds_spent rounds_bound total_messages "
        "links rho j1 j2 cost disagreement squared_bias exact_disagreement exact_squared_bias",
    ),
    "optimize --agents 4 --strategy ring": "agents gamma cost unconstrained_cost steps "
    f"converged {inside('start', ANALYSIS)} {inside('result', ANALYSIS)}",
    "plan": f"feasible {CHOICE} agents limits reason nearest "
    + inside("choices", f"{CHOICE} best"),
    "sweep --agents 3 --no-figure": "csv figure "
    + inside(
        "trials",
        f"agents strategy degree {LIMITS} max_traffic loss seed engine status consensus rounds "
        "rounds_spent rounds_bound messages_per_agent messages_bound total_messages "
        "total_bytes control_messages repeats max_error limit_met problem "
        "graph drop noise quantize lag step rounds_asked agreed spread max_bias",
    ),
    "stress --schedules 1": "schedules finished",
    "keygen": "key",
}
AGENT_KEYS = (
    "index agents reads_from roster mean rounds messages_sent name names start position "
    "control_sent"
)
COLUMNS = {
    "positions": "call roster round agent name x0",
    "results": "call roster round agent name adopted x0",
    "rounds": "call roster round spread max_error sent sent_bytes",
    "reach": "call roster round agent name heard_of bound",
    "ledger": "call roster round sender sender_name receiver receiver_name sent sent_bytes "
    "received received_bytes",
    "calls": "call roster request agents finished spread_before spread_after sent sent_bytes",
    "weights": "call roster receiver receiver_name sender sender_name weight",
    "control": "name agents address kind peer peer_name sent sent_bytes received received_bytes",
}
RECORD = Path(__file__).parents[1] / "coordinator" / "record" / "format-1.db"


def missing(names, found):
    return [name for name in names.split() if name not in found]


def paths(value):
    """Every key of some JSON, with dots between the levels. A list stands for its first item."""
    if isinstance(value, list):
        return paths(value[0]) if value else set()
    if not isinstance(value, dict):
        return set()
    return {*value, *(f"{key}.{path}" for key in value for path in paths(value[key]))}


def test_every_public_name_is_exported():
    names = {name.partition(".")[0] for name in (*SIGNATURES, *ATTRIBUTES, *ERRORS)}
    assert names | {"programs"} == set(deadbeat.__all__)
    assert deadbeat.programs.__all__ == ["dgd", "extra", "gradient_tracking"]
    assert all(getattr(deadbeat, name).__name__ == name for name in names)
    for name, attributes in ATTRIBUTES.items():
        assert not missing(attributes, dir(getattr(deadbeat, name)))
    for name, (built_in, status) in ERRORS.items():
        error = getattr(deadbeat, name)("why")
        assert isinstance(error, built_in) and isinstance(error, deadbeat.DeadbeatError)
        assert error.status == status


def test_the_manual_shows_every_name_that_is_pinned():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    manual = " ".join(page.read_text(encoding="utf-8") for page in pages).replace("-", "_")
    shown = set(re.findall(r"[A-Za-z0-9]\w*", manual))
    keywords = [signature.partition("*")[2] for signature in SIGNATURES.values()]
    tables = ATTRIBUTES, OPTIONS, KEYS, COLUMNS
    pinned = " ".join([*keywords, AGENT_KEYS, *(text for t in tables for text in t.values())])
    assert not {word.partition("=")[0].rpartition(".")[2] for word in pinned.split()} - shown


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_that_works_today_still_fits(name):
    owner, _, method = name.partition(".")
    function = getattr(deadbeat, owner)
    found = dict(inspect.signature(getattr(function, method) if method else function).parameters)
    found.pop("self", None)
    pinned = [word.partition("=") for word in SIGNATURES[name].split()]
    names = [word for word, _, _ in pinned]
    first, keywords = names[: names.index("*")], names[names.index("*") + 1 :]

    by_position = [n for n, p in found.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(first)] == first
    accepted = set(found)
    if "options" in found:
        accepted |= get_args(found.pop("options").annotation)[0].__annotations__.keys()
    assert accepted >= {*first, *keywords}
    assert all(repr(found[word].default) == value for word, _, value in pinned if value)
    assert {n for n, p in found.items() if p.default is p.empty} <= set(first)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_command_keeps_its_options_and_each_has_help_and_a_variable(name):
    command = typer.main.get_command(build_app()).commands[name]
    options = {flag: p for p in command.params for flag in p.opts if flag.startswith("--")}
    by_word = {flag[2:].replace("-", "_"): option for flag, option in options.items()}
    assert not missing(f"json {OPTIONS[name]}", by_word)
    assert name != "agent" or "--no-create" in options["--create"].secondary_opts
    for word, option in by_word.items():
        assert option.help and option.envvar == f"DEADBEAT_{word.upper()}"


@pytest.mark.parametrize("line", KEYS)
def test_a_command_keeps_its_json_keys(line):
    Path("old.db").write_bytes(RECORD.read_bytes())
    assert not missing(KEYS[line], paths(deadbeat_json(*line.split())))


def test_a_run_on_a_channel_names_its_options():
    assert not missing(CHANNEL, deadbeat.simulate([1, 2], drop=0.1, rounds=1).to_dict()["channel"])


def test_agent_and_coordinator_keep_their_json_keys():
    swarm = "--swarm", f"interface-{os.getpid()}", "--timeout", "30"
    command = [*DEADBEAT, "coordinator", *swarm, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=environment(), **pipes) as coordinator:
        address = coordinator.stderr.readline().split()[-1]
        agent = deadbeat_json("agent", *swarm, "--agents", 1, "--peer", address)
        verdict = json.loads(coordinator.communicate()[0])
    assert not missing(AGENT_KEYS, agent) and not missing(VERDICT, paths(verdict))


@pytest.mark.parametrize("name", COLUMNS)
def test_a_table_keeps_its_columns(name):
    assert not missing(COLUMNS[name], deadbeat.load(RECORD).table(name))


def test_hints_are_a_plain_dict_and_need_a_file():
    Path("m.txt").write_text("0,5;0,5\n0,5;0,5\n")
    hints = {"delimiter": ";", "decimal": "comma"}
    assert deadbeat.analyze(matrix="m.txt", hints=hints).finite_rounds == 1
    assert len(deadbeat.compare(matrix="m.txt", hints=hints).strategies) == 2
    for function in deadbeat.analyze, deadbeat.compare:
        with pytest.raises(deadbeat.InputError, match=r"hints\['delimiter'\] says how to read"):
            function(hints=hints)
    with pytest.raises(deadbeat.InputError, match="encoding, delimiter"):
        deadbeat.analyze(matrix="m.txt", hints={"separator": ";"})
