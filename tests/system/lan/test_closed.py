"""Without the key, nobody joins, reads, injects or records."""

import re
import struct
import sys
from pathlib import Path

import pytest
from hosts import MULTICAST, agree, confirms

from deadbeat.network.transport.key_text import new_key

pytestmark = pytest.mark.lan


def test_strangers_stay_out_of_roster_and_record_and_are_told_why(lan):
    first, second, *others = lan.hosts(5)
    member = first.agent("--agents", 2).once_it_says("waiting")
    wrong = others[0].agent("--agents", 2, "--timeout", 3, key=new_key())
    keyless = others[1].agent("--agents", 2, "--timeout", 3, "--open", key=None)
    watcher = others[2].coordinator("--timeout", 3, key=new_key())
    assert "has a different key" in wrong.ends(3).errors
    assert "has a key, and this one has none" in keyless.ends(3).errors
    assert "has a different key" in watcher.ends(3).errors
    assert not Path("run.db").exists()
    agree([member, second.agent("--agents", 2)])


def test_a_wrong_key_is_the_likely_cause_with_no_beacon_to_show_it(lan):
    first, *others = lan.hosts(3)
    lan.drop(MULTICAST)
    member = first.agent("--agents", 2, "--port", 7000).once_it_says("waiting")
    options = "--agents", 2, "--peer", f"{first.address}:7000"
    wrong = others[0].agent(*options, "--timeout", 2, key=new_key())
    keyless = others[1].agent(*options, "--timeout", 2, "--open", key=None)
    for stranger in wrong, keyless:
        assert "another key" in stranger.ends(3).errors
    agree([member, others[0].agent(*options)])


def test_with_no_key_nothing_leaves_loopback_and_the_error_says_how_to(lan):
    hosts = lan.hosts(2)
    with lan.capture() as packets:
        agent = hosts[0].agent("--agents", 2, "--timeout", 1.5, key=None).once_it_says("waiting")
        listening = hosts[0].call("ss", "--listening", "--tcp", "--numeric", "--no-header")
        assert "--key-file" in agent.ends(3).errors
    assert [line.split()[3].partition(":")[0] for line in listening.splitlines()] == ["127.0.0.1"]
    assert bytes([10, 77]) not in packets
    refused = hosts[0].agent("--peer", f"{hosts[1].address}:7000", key=None)
    assert "beyond loopback" in refused.ends(2).errors


@pytest.mark.parametrize("keyed", [True, False])
def test_a_capture_shows_positions_and_names_only_without_a_key(lab, lan, keyed):
    watcher, *hosts = lan.hosts(3)
    Path("swarm.key").write_text(lab.key)
    access = ("--key-file", "swarm.key") if keyed else ("--open",)
    with lan.capture() as packets:
        coordinator = watcher.coordinator(*access, key=None)
        first = hosts[0].agent("--agents", 2, *access, key=None, cold=True)
        listing = Path(f"/proc/{first.once_it_says('waiting').pid}/cmdline").read_bytes()
        assert b"--name" in listing  # its own command line, which a fork would not show
        agents = [first, hosts[1].agent("--agents", 2, *access, key=None)]
        agree(agents)
        confirms(coordinator, agents)
    for agent in agents:
        assert (struct.pack("<d", agent.fate.inputs[1][0]) in packets) != keyed
        assert (agent.fate.name.encode() in packets) != keyed
    assert set(re.findall(rb"(CURVE|NULL)\x00{15}", packets)) == {b"CURVE" if keyed else b"NULL"}
    output = repr([(p.out, p.err) for p in (coordinator, *agents)]).encode()
    for place in packets, listing, output, Path("run.db").read_bytes():
        assert lab.key[:16].encode() not in place
        assert bytes.fromhex(lab.key[:16]) not in place


HANDSHAKES = """
import json, os, zmq
from zmq.utils.monitor import recv_monitor_message
from deadbeat.network.transport.keys import Keys
from deadbeat.network.transport.zeromq import ZmqTransport
from deadbeat.network.settings import NetworkSettings

key = os.environ["DEADBEAT_KEY"]
links = ZmqTransport(NetworkSettings.of(key=key, interface="lo"))

def own_pair(socket):
    Keys(key).dial_with(socket)
    socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()

ways = {
    "no key": lambda socket: None,
    "another key": Keys(key[::-1]).dial_with,
    "the public key alone": own_pair,
    "the key": Keys(key).dial_with,
}
ends = {}
for way, prepare in ways.items():
    socket = zmq.Context.instance().socket(zmq.PUSH)
    prepare(socket)
    monitor = socket.get_monitor_socket(
        zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
    )
    socket.connect(f"tcp://{links.address}")
    socket.send(way.encode())
    ends[way] = recv_monitor_message(monitor)["event"].name
frames = []
while b"the key" not in frames:
    frames += links.drain(10)
print(json.dumps({"ends": ends, "frames": [frame.decode() for frame in frames]}), flush=True)
os._exit(0)
"""


def test_knowing_the_listeners_public_key_is_not_enough(lab):
    found = lab.host().deadbeat(program=(sys.executable, "-c", HANDSHAKES)).ends().result
    assert found["frames"] == ["the key"]
    assert found["ends"] == {
        "no key": "DISCONNECTED",
        "another key": "DISCONNECTED",
        "the public key alone": "HANDSHAKE_FAILED_AUTH",
        "the key": "HANDSHAKE_SUCCEEDED",
    }
