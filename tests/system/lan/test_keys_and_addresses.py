"""What users type for keys and addresses. Nothing here opens a socket beyond loopback."""

import stat
from pathlib import Path

import pytest
from commands import deadbeat

from deadbeat import InputError
from deadbeat.network.discovery.seeds import Seeds
from deadbeat.network.settings import NetworkSettings
from deadbeat.network.transport.key_text import read_key


def test_keygen_makes_a_new_key_each_time_and_never_replaces_a_file():
    deadbeat("keygen", "--out", "swarm.key")
    key = read_key(Path("swarm.key"))
    assert stat.S_IMODE(Path("swarm.key").stat().st_mode) == 0o600
    assert "exists" in deadbeat("keygen", "--out", "swarm.key", status=2).stderr
    assert read_key(Path("swarm.key")) == key
    printed = deadbeat("keygen").stdout.strip()
    assert printed != key
    assert len(bytes.fromhex(printed)) == len(bytes.fromhex(key)) == 32


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_file_may_come_from_any_shell(encoding):
    Path("swarm.key").write_bytes(("ab" * 32 + "\r\n").encode(encoding))
    assert read_key(Path("swarm.key")) == "ab" * 32


@pytest.mark.parametrize("content", [b"", b"hunter2", b"hunter2\n" * 4, b"\x80" * 40, b"a" * 5000])
def test_a_file_that_holds_no_key_is_refused_without_being_quoted(content):
    Path("swarm.key").write_bytes(content)
    with pytest.raises(InputError, match="deadbeat keygen") as error:
        read_key(Path("swarm.key"))
    assert "hunter2" not in str(error.value)


def test_a_key_given_in_place_of_its_file_is_not_echoed():
    with pytest.raises(InputError, match="DEADBEAT_KEY") as error:
        read_key(Path("ab" * 32))
    assert "abab" not in str(error.value)


def test_settings_never_show_their_key():
    settings = NetworkSettings.of(key="ab" * 32)
    assert "abab" not in f"{settings} {settings!r} {settings.model_dump_json()}"


def test_the_address_that_a_process_prints_serves_as_a_peer():
    peers = NetworkSettings.of(peers=["127.0.0.2,127.0.0.3:7000", "tcp://127.0.0.4:1"]).peers
    assert Seeds(peers, on_lan=False).addresses == ["127.0.0.2,127.0.0.3:7000", "127.0.0.4:1"]


@pytest.mark.parametrize("peer", ["robot", "robot:0", "robot:x", "a:1,b:2", "[::1]:7000", ":7000"])
def test_a_peer_that_is_not_host_and_port_is_refused(peer):
    with pytest.raises(InputError, match="HOST:PORT"):
        NetworkSettings.of(peers=[peer])
