"""The dashboard's options and its server, with no browser."""

import gzip
import json
import signal
import socket
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from commands import DEADBEAT, deadbeat
from swarms import Process, Swarm
from viewing import get, scene_when, url_of

from deadbeat.coordinator.view.web.dashboard import ListenAddress
from deadbeat.coordinator.view.web.server import is_our_host


@pytest.fixture
def serve():
    with Swarm() as swarm:
        yield lambda *more: swarm.adopt(Process([*DEADBEAT, "run", "--dashboard", "--json", *more]))


@pytest.mark.linux("sends signals")
def test_the_server_is_read_only_and_knows_its_names(serve):
    run = serve("--engine", "array", "--max-messages", 11, "--dashboard-allow", "Lab.Example")
    url = url_of(run)
    assert urlsplit(url).hostname == "127.0.0.1"
    scene = scene_when(url, lambda scene: scene["state"] == "failed")
    assert scene["problems"][0].startswith("Stopped before round 4: agent 1 needs 12 messages")

    for host, status in ("localhost:1", 200), ("lab.example", 200), ("other.example", 403):
        assert get(url, "/scene.json", Host=host).status == status
    for method in "POST", "PUT", "DELETE":
        assert get(url, "/scene.json", method).status == 405
    assert get(url, "/" + next(Path().glob("*.db")).name).status == 404
    tag = get(url, "/scene.json").getheader("ETag")
    assert get(url, "/scene.json", **{"If-None-Match": tag}).status == 304

    (server,) = psutil.Process(run.pid).children()
    run.signal(signal.SIGINT)
    assert run.finish() == 1
    assert run.json()[0]["consensus"] is False
    assert not server.is_running()


def test_only_the_printed_address_with_its_token_is_served(serve):
    url, other = url_of(serve("--engine", "array")), url_of(serve("--engine", "array"))
    bare, _, token = url.partition("?token=")
    assert len(token) == 48
    for path in "/", "/scene.json":
        assert get(url, path).status == 200
        for query in "", "?token=", "?token=%FF", url[len(bare) : -1], "?" + urlsplit(other).query:
            refusal = get(bare + query, path)
            assert refusal.status == 403 and token.encode() not in refusal.body


def test_the_page_is_compressed_for_those_who_ask(serve):
    url = url_of(serve("--engine", "array"))
    plain, zipped = get(url), get(url, **{"Accept-Encoding": "gzip"})
    assert gzip.decompress(zipped.body) == plain.body and b"<html" in plain.body


@pytest.mark.parametrize(
    ("header", "on_loopback", "on_all"),
    [
        ("localhost:49152", True, True),
        ("127.0.0.1:49152", True, True),
        ("LOCALHOST.", True, True),
        ("[::1]:80", True, True),
        ("192.0.2.7:8050", False, True),
        ("other.example:8050", False, False),
        ("localhost.other.example", False, False),
        ("127.0.0.1.other.example", False, False),
        ("other.example@localhost", False, False),
        ("", False, False),
    ],
)
def test_the_host_check(header, on_loopback, on_all):
    assert is_our_host(header, ListenAddress()) == on_loopback
    assert is_our_host(header, ListenAddress("0.0.0.0", 8050)) == on_all


@pytest.mark.linux("sends signals")
def test_a_frozen_server_does_not_hold_up_the_swarm(serve):
    # These positions are far more than a pipe holds.
    run = serve("--agents", 4, "--dim", 20_000, "--pace", 0.3)
    url = url_of(run)
    children = psutil.Process(run.pid).children()
    (server,) = [child for child in children if "view.web.server" in " ".join(child.cmdline())]
    server.suspend()
    try:
        assert run.until(run.json)[0]["consensus"]
    finally:
        server.resume()
    assert scene_when(url, lambda scene: scene["state"] == "consensus")["attempts"][0]["size"] == 4
    run.signal(signal.SIGTERM)
    assert run.finish() == 0


def test_the_server_ends_with_a_killed_coordinator(serve):
    run = serve("--engine", "array")
    run.says("still serving")
    run.kill()
    run.finish()  # waits for standard error to close, and the server shares it
    with pytest.raises(ConnectionError):
        get(url_of(run))


@pytest.mark.linux("sends signals")
def test_a_signal_before_the_verdict_ends_the_coordinator():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--dashboard")
        assert json.loads(get(url_of(coordinator), "/scene.json").body)["state"] == "forming"
        coordinator.signal(signal.SIGTERM)
        assert coordinator.finish() == 128 + signal.SIGTERM


@pytest.mark.parametrize("name", ["run", "coordinator"])
def test_a_port_in_use_is_refused_before_anything_starts(name):
    Path("old.db").write_text("kept")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        options = "--dashboard", "--dashboard-port", port, "--out", "old.db", "--force"
        done = deadbeat(name, *options, status=2)
    assert done.stderr.startswith(f"error: port {port} is in use")
    assert Path("old.db").read_text() == "kept"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--dashboard-port", 8050], "--dashboard-port needs --dashboard"),
        (["--dashboard", "--dashboard-port", 70000], "from 1 to 65535"),
        (["--dashboard", "--dashboard-allow", "http://lab:80"], "a host name alone"),
    ],
)
def test_bad_options_are_refused(options, message):
    assert message in deadbeat("run", *options, status=2).stderr
