"""Without a key, a swarm is private to one account.

A folder of passwords is all that tells two accounts apart, so most tests give the stranger another.
"""

import asyncio
import os
import socket
import subprocess
import sys
import time

import pytest
import zmq
from swarms import swarm_name
from zmq.utils.monitor import recv_monitor_message

import deadbeat
from deadbeat.network.discovery.beacon import Beacons
from deadbeat.network.protocol.wire import prefix
from deadbeat.network.settings import NetworkSettings
from deadbeat.network.transport import account
from deadbeat.network.transport.zeromq import ZmqTransport

pytestmark = pytest.mark.portable

LISTENER = """
import sys
from deadbeat.network.settings import NetworkSettings
from deadbeat.network.transport.zeromq import ZmqTransport
links = ZmqTransport(NetworkSettings())
print(links.port, flush=True)
while not links.drain(1):
    pass
print("heard", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def open_links():
    opened = []
    yield lambda: opened.append(ZmqTransport(NetworkSettings())) or opened[-1]
    for links in opened:
        links.close()


def first_of(read):
    deadline = time.monotonic() + 30
    while not (found := read()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def test_only_a_listeners_own_password_admits_a_connection(open_links):
    links, other = open_links(), open_links()
    ways = {
        b"none": None,
        b"a guess": b"0" * 32,
        b"that of another process": other.account.password_at("127.0.0.1", other.port),
        b"its own": other.account.password_at("127.0.0.1", links.port),
    }
    ends = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
    admitted = []
    for way, password in ways.items():
        with zmq.Context() as context, context.socket(zmq.PUSH) as pusher:
            pusher.linger = 30_000 if way == b"its own" else 0
            if password:
                account.Account.dial_with(pusher, password)
            with pusher.get_monitor_socket(ends) as monitor:
                pusher.connect(f"tcp://{links.address}")
                pusher.send(way, zmq.DONTWAIT)
                if recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    admitted.append(way)
                pusher.disable_monitor()
    assert admitted == first_of(lambda: links.drain(9)) == [b"its own"]


def test_whoever_takes_the_port_of_a_crashed_peer_is_never_dialled(open_links):
    links, pipes = open_links(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", LISTENER], **pipes) as peer:
        try:
            port = int(peer.stdout.readline())
            links.send(f"127.0.0.1:{port}", b"position")
            assert peer.stdout.readline().strip() == b"heard"
        finally:
            peer.kill()
    with socket.create_server(("127.0.0.1", port)) as stranger:
        stranger.settimeout(0.1)
        for _ in range(10):  # ZeroMQ by itself would have dialled again several times
            links.send(f"127.0.0.1:{port}", b"position")
            with pytest.raises(TimeoutError):
                stranger.accept()


def test_beacons_of_another_account_are_ignored_in_silence(open_links, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(account, "_folder", lambda: tmp_path)
        stranger = open_links()
    tag = int.from_bytes(os.urandom(4))
    own, friend = open_links(), open_links()
    beacons = [
        Beacons(each.interfaces, None, tag, each.account) for each in (own, stranger, friend)
    ]
    try:
        beacons[1].send(prefix(16, tag) + b"stranger")
        beacons[2].send(prefix(16, tag) + b"friend")
        assert first_of(lambda: beacons[0].receive(9)) == [prefix(16, tag) + b"friend"]
    finally:
        for each in beacons:
            each.close()


@pytest.mark.linux("deletes a file that is open")
async def test_a_member_can_be_reached_after_temporary_files_are_cleared(monkeypatch, tmp_path):
    monkeypatch.setattr(account, "_folder", lambda: tmp_path)
    async with deadbeat.join(swarm := swarm_name(), agents=1, patience=2) as first:
        (password,) = tmp_path.iterdir()
        password.unlink()
        async with deadbeat.join(swarm, create=False, timeout=30) as second:
            assert await asyncio.gather(first.sum(1), second.sum(2)) == [3, 3]
    assert not list(tmp_path.iterdir())


@pytest.mark.linux("looks at a folder's owner")
def test_a_folder_that_another_account_has_made_is_not_used(monkeypatch):
    other = 4_000_000_000 + os.getpid()
    os.mkdir(folder := f"/tmp/deadbeat-{other}", 0o700)
    monkeypatch.setattr(os, "geteuid", lambda: other)
    try:
        with pytest.raises(deadbeat.InputError, match="not a folder for this account alone"):
            ZmqTransport(NetworkSettings())
    finally:
        os.rmdir(folder)
