"""Truncated, oversize and random frames are counted and dropped, and the work goes on."""

import asyncio
import contextlib

import pytest
import zmq
from callers import Member, Party, all_average, all_leave, pusher, until
from hypothesis import given, settings
from hypothesis import strategies as st
from swarms import Swarm

from deadbeat.agents.node import Node
from deadbeat.agents.roster import new_id
from deadbeat.agents.settings import AgentSettings
from deadbeat.coordinator.collect.collector import Collector
from deadbeat.network.protocol import messages as m
from deadbeat.network.protocol.wire import (
    ABORT,
    DATA,
    REPEAT,
    call_key,
    prefix,
    round_key,
    swarm_tag,
)

MIB = 1 << 20
STRANGER = m.Contact(id=new_id(0, 1), address="127.0.0.1:1")
NESTED = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 1 << 63) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def bad_frames(swarm):
    """Frames that get ever further into the decoder, and are wrong by construction."""
    tag = swarm_tag(swarm)
    claim = m.Candidate(**STRANGER.model_dump(), rank=m.MAY_FOUND)
    position = prefix(DATA, tag) + call_key(bytes(8), 1) + round_key(0, 0, 16, 0) + bytes(16)
    sound = [
        position,
        *(position[:3] + bytes([kind]) + position[4:] for kind in (REPEAT, ABORT)),
        m.encode(m.Beacon(sender=STRANGER, leader=claim, terms={"a": "b"}), tag),
        m.encode(m.Want(sender=STRANGER, roster="0" * 16, call=1, round=0), tag),
        m.encode(m.Receipt(sender=STRANGER, serial=1, end=1), tag),
    ]
    whole, heads = st.sampled_from(sound), st.integers(0, 40).map(lambda k: prefix(k, tag))
    return st.one_of(
        st.binary(max_size=200),
        st.builds(lambda frame, cut: frame[: cut % len(frame)], whole, st.integers(0, 999)),
        st.builds(bytes.__add__, whole, st.binary(min_size=1)),
        st.builds(lambda frame, size: frame + bytes(size), whole, st.integers(1 << 15, 1 << 16)),
        st.builds(bytes.__add__, heads, st.binary(max_size=31)),
        st.builds(lambda head, body: head + b"\0" + m.pack(body), heads, NESTED),
        st.builds(lambda head, n: head + b"\0" + b"\x91" * n, heads, st.integers(100, 5000)),
        # An array that claims four billion entries.
        heads.map(lambda head: head + b"\0\xdd\xff\xff\xff\xff"),
    )


@settings(max_examples=400)
@given(bad_frames("lab"))
def test_each_is_counted_and_draws_no_answer(frame):
    me = m.Member(id=new_id(0, 2), address="127.0.0.1:2", names=("a",))
    node = Node(AgentSettings(swarm="lab", agents=2), me, 0.0)
    node.receive([frame])
    assert node.ledger.dropped.total() == 1
    assert not node.outgoing and not node.stopping
    collector = Collector(STRANGER, "lab", 0.0)
    collector.receive([frame])
    assert not collector.outgoing and not collector.has_heard


def test_an_agent_in_the_middle_of_a_call_counts_each_and_finishes():
    with asyncio.Runner() as runner:
        stack = contextlib.AsyncExitStack()
        party = runner.run(stack.enter_async_context(Party(5, degree=2, patience=15)))
        target = party["a2"]

        async def call_among(frames):
            wanted = sum(target.dropped.values()) + len(frames)
            waiting = asyncio.create_task(party.call("a2"))
            for frame in frames:
                socket.send(frame)
            await until(lambda: sum(target.dropped.values()) >= wanted)
            await asyncio.gather(waiting, *(party.call(n) for n in party.agents if n != "a2"))
            assert sum(target.dropped.values()) == wanted

        @given(st.lists(bad_frames(party.swarm), min_size=1, max_size=8))
        def holds(frames):
            runner.run(call_among(frames))

        try:
            with pusher(target.address) as socket:
                holds()
        finally:
            runner.run(stack.aclose())


@pytest.mark.parametrize(
    ("t", "sender", "size", "reason"),
    [
        (0, None, 8, "wrong length"),
        (0, None, 24, "wrong length"),
        (99, None, 16, "out of range"),
        (1, 99, 16, "out of range"),
    ],
)
async def test_one_that_bears_the_right_roster_and_call_is_not_taken_for_a_position(
    t, sender, size, reason
):
    async with Party(4, degree=2) as party:
        waiting = asyncio.create_task(party.call("a1"))
        await asyncio.sleep(0)
        calls = party["a1"]._driver.node._calls
        sender = sender or calls.attempt.missing[0]
        with pusher(party["a1"].address) as socket:
            head = prefix(DATA, swarm_tag(party.swarm)) + calls.attempt.call_key
            head += round_key(t, sender, size, calls.current.signature)
            socket.send(head + bytes(size))
            await until(lambda: party["a1"].dropped == {reason: 1})
        await asyncio.gather(waiting, *map(party.call, ["a0", "a2", "a3"]))


def test_oversize_frames_and_long_multipart_messages_leave_no_mark():
    with Swarm() as swarm:
        target, _ = members = [Member(swarm, name, agents=2, max_frame=MIB) for name in "ab"]
        all_average(members, 3)
        before = target.memory
        # libzmq reads the length and hangs up, so the agent never sees this one to count it.
        with pusher(target.address) as socket:
            monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            socket.send(bytes(64 * MIB), copy=False)
            hung_up = monitor.poll(60_000)
            socket.disable_monitor()
            monitor.close(0)
        assert hung_up and target.peak_memory - before < 16 * MIB
        # It holds one message whole, and then each part is dropped as a frame of its own.
        with pusher(target.address) as socket:
            socket.send_multipart([bytes(1000)] * 2000)
            socket.linger = 60_000
        for _ in range(2000):
            all_average(members)
            if target.done()["dropped"] == {"not ours": 2000}:
                break
        assert target.done()["dropped"] == {"not ours": 2000}
        all_leave(swarm)
