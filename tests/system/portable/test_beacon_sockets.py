"""Beacons under the socket rules of macOS and Windows, imposed on whatever system this is."""

import errno
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address

import pytest
from swarms import swarm_name

import deadbeat
from deadbeat.network.discovery.beacon import GROUP

pytestmark = pytest.mark.portable


def refusal(code):
    return OSError(code, os.strerror(code))


def test_agents_meet_where_a_socket_bound_to_a_group_cannot_send(monkeypatch):
    class AsOnMacOS(socket.socket):
        def sendto(self, *arguments):
            if ip_address(self.getsockname()[0]).is_multicast:
                raise refusal(errno.EADDRNOTAVAIL)
            return super().sendto(*arguments)

    def member(x):
        with deadbeat.join_blocking(swarm, agents=2, timeout=30) as agent:
            return agent.average(x)

    monkeypatch.setattr(socket, "socket", AsOnMacOS)
    swarm = swarm_name()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(member, [1, 4])) == [2.5, 2.5]


def test_an_agent_that_cannot_send_beacons_says_so_and_does_not_go_on_alone(monkeypatch, caplog):
    class Denied(socket.socket):
        def sendto(self, *_):
            raise refusal(errno.EHOSTUNREACH)

    monkeypatch.setattr(socket, "socket", Denied)
    words = "beacons cannot be sent from 127.0.0.1"
    with (
        pytest.raises(deadbeat.SwarmError, match=words),
        deadbeat.join_blocking(swarm_name(), settle=0.5, timeout=1.5),
    ):
        pass
    assert caplog.text.count(words) == 1


@pytest.mark.parametrize("binds_groups", [True, False], ids=["as here", "as on Windows"])
def test_without_a_key_no_socket_is_bound_beyond_loopback(monkeypatch, binds_groups):
    made = []

    class Watched(socket.socket):
        def bind(self, address):
            if address[0] == GROUP and not binds_groups:
                raise refusal(errno.EADDRNOTAVAIL)
            super().bind(address)
            made.append(self)

        def sendto(self, *arguments):
            assert self in made, "sending would bind it on every interface"
            return super().sendto(*arguments)

    monkeypatch.setattr(socket, "socket", Watched)
    with deadbeat.join_blocking(swarm_name(), agents=1, timeout=30):
        bound = [each.getsockname()[0] for each in made if each.type == socket.SOCK_DGRAM]
    assert len(bound) == 2 and set(bound) <= {"127.0.0.1", *[GROUP] * binds_groups}
