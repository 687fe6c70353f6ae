"""`send` and `receive`, on every engine and for both kinds of agent."""

import asyncio
import time

import numpy as np
import pytest
from callers import BRISK
from swarms import swarm_name

import deadbeat
from deadbeat import InputError, SwarmError
from engines import returns_of

SIMULATED = pytest.mark.parametrize("engine", ["array", "virtual"])
EVERY_ENGINE = pytest.mark.parametrize("engine", ["array", "virtual", "live", "blocking"])
MIB = 1 << 20


def push_sum(seconds):
    """Agents wake about every so many seconds, a hundred times."""

    async def main(agent, x):
        mass = np.append(x, 1.0)
        while agent.time < 100 * seconds:
            await asyncio.sleep(seconds * agent.random.exponential())
            while message := await agent.receive(timeout=0):
                mass = mass + message.value
            mass = mass / 2
            await agent.send(agent.random.choice(agent.readers), mass)
            agent.log(estimate=mass[:-1] / mass[-1])
        return mass[0] / mass[1]

    return main


@pytest.mark.parametrize(
    "seconds, options",
    [(1, {"engine": "array"}), (1, {"loss": 0.2}), (0.04, {"engine": "live", "processes": 3})],
    ids=["array", "lossy", "live"],
)
def test_push_sum_reaches_the_mean(seconds, options):
    positions = np.random.default_rng(0).uniform(size=27 if seconds == 1 else 9)
    run = deadbeat.simulate(positions, program=push_sum(seconds), seed=1, **options)
    assert not run.problems
    np.testing.assert_allclose(list(run.returns.values()), positions.mean(), rtol=0, atol=1e-6)
    assert run.messages.data == len(run.table("log")["name"])
    assert 0 < run.messages.undelivered < run.messages.data / 10


def test_the_same_seed_gives_the_same_record():
    runs = [deadbeat.simulate(range(5), program=push_sum(0.1), loss=0.2, seed=3) for _ in range(2)]
    np.testing.assert_equal(runs[0].table("log"), runs[1].table("log"))
    np.testing.assert_equal(runs[0].table("ledger"), runs[1].table("ledger"))


@EVERY_ENGINE
def test_messages_arrive_in_order_as_sent_between_calls_and_after_the_sender_has_gone(engine):
    async def main(agent, _):
        left, right = (str((int(agent.name) + side) % 4) for side in (-1, 1))
        assert set(agent.neighbours) == set(agent.readers) == {left, right}
        large = np.arange(40_001, dtype=np.int16) + int(agent.name)
        for number in range(200):
            await agent.send([left, right], (number, agent.name))
        await agent.send(right, large)
        large[:] = 0
        assert await agent.mix(1) == pytest.approx(1)
        await agent.send(right, None)
        for sender in right, left:
            got = [(await agent.receive(sender)).value for _ in range(200)]
            assert got == [(number, sender) for number in range(200)]
        message = await agent.receive()
        assert message.sender == left and message.value.dtype == np.int16
        assert (message.value == np.arange(40_001, dtype=np.int16) + int(left)).all()
        return tuple(await agent.receive(left)), await agent.receive(timeout=0.01)

    expected = [((str((row - 1) % 4), None), None) for row in range(4)]
    assert returns_of(engine, main, 4, strategy="ring") == expected


@pytest.mark.parametrize("engine", ["virtual", "live", "blocking"])
def test_the_end_of_a_burst_arrives_although_its_sender_never_waits_again(engine, tmp_path):
    done = tmp_path / "received"

    async def main(agent, _):
        if agent.name == "1":
            got = [(await agent.receive()).value for _ in range(5000)]
            return done.touch() or got
        for number in range(5000):
            await agent.send("1", number)
        end = time.monotonic() + 60
        while engine != "virtual" and not done.exists():
            assert time.monotonic() < end
            time.sleep(0.01)  # holds up the loop, as computing would

    options = {"loss": 0.2} if engine == "virtual" else {}
    assert returns_of(engine, main, 2, **options)[1] == list(range(5000))


@EVERY_ENGINE
def test_receive_gives_none_once_nobody_is_left_and_sending_to_them_is_no_error(engine):
    async def main(agent, x):
        if agent.name != "0":
            return await agent.send("0", x[0])
        total = 0
        while message := await agent.receive():
            total += message.value
        await agent.send(agent.readers, "too late")
        return total, await agent.receive("1")

    assert returns_of(engine, main, 4, strategy="complete")[0] == (6, None)


def test_the_ledger_is_the_same_on_every_engine_and_the_record_has_no_contents():
    async def main(agent, _):
        await agent.send(agent.readers, "a secret")
        await agent.average(1.0)
        await agent.receive()

    totals = set()
    for engine in "array", "virtual", "live":
        path = f"{engine}.db"
        run = deadbeat.simulate(
            range(3), program=main, engine=engine, out=path, strategy="complete"
        )
        messages = deadbeat.load(path).messages
        totals.add((messages.data, messages.data_bytes, messages.undelivered))
        assert not run.problems
        with open(path, "rb") as file:
            assert b"a secret" not in file.read()
    assert totals == {(12, 6 * (40 + 9) + 6 * (40 + 8), 3)}


@SIMULATED
def test_a_cancelled_receive_loses_nothing(engine):
    async def main(agent, _):
        if agent.name == "0":
            for number in range(50):
                await agent.send("1", number)
                await asyncio.sleep(0.001)
            return None
        got = []
        while len(got) < 50:
            task = asyncio.create_task(agent.receive())
            for _ in range(agent.random.integers(3)):
                await asyncio.sleep(agent.random.choice([0, 0.001]))
            if task.cancel():
                await asyncio.sleep(0)
            else:
                got.append(task.result().value)
        return got

    assert returns_of(engine, main, 2)[1] == list(range(50))


@SIMULATED
def test_a_sender_waits_for_a_slow_reader_and_names_one_that_never_reads(engine):
    async def main(agent, _):
        if agent.name == "1":
            await asyncio.sleep(5)
            for _ in range(6):
                await agent.receive()
            return await asyncio.sleep(200)
        times = []
        with pytest.raises(SwarmError, match=r"agent 1 found no room .* 4 MiB"):
            for _ in range(100):
                await agent.send("1", bytes(MIB))
                times.append(round(agent.time))
        return times

    assert returns_of(engine, main, 2)[0] == [0] * 4 + [5] * 6


@SIMULATED
def test_a_simulation_in_which_all_wait_says_so(engine):
    async def main(agent, _):
        await agent.send(agent.readers, "once")
        while await agent.receive():
            pass

    run = deadbeat.simulate(range(4), program=main, engine=engine)
    assert len(run.failures) == 4 and "no message is on its way" in run.problems[0]


@SIMULATED
def test_a_receiver_is_told_if_all_the_others_wait_for_it_in_a_call(engine):
    async def main(agent, x):
        if agent.name == "0":
            with pytest.raises(SwarmError, match="no message is on its way"):
                await agent.receive()
        return (await agent.average(x))[0]

    assert returns_of(engine, main, 3) == [1] * 3


def test_a_slow_link_is_not_taken_for_a_reader_that_never_reads():
    async def main(agent, _):
        if agent.name == "0":
            return [await agent.send("1", bytes(5 * MIB)) for _ in range(2)]
        return [len((await agent.receive()).value) for _ in range(2)], agent.time > 16

    options = {"delay": 0.4, "timeout": 8, "patience": 4}
    assert returns_of("virtual", main, 2, **options)[1] == ([5 * MIB] * 2, True)


def test_a_sender_that_leaves_before_its_message_has_arrived_fails_the_run():
    async def main(agent, _):
        return await (agent.send("1", bytes(8000)) if agent.name == "0" else agent.receive())

    run = deadbeat.simulate(range(2), program=main, engine="virtual", bandwidth=60, timeout=20)
    (problem,) = run.problems
    assert "agent 0 left after waiting 20 s (`timeout`) for its last messages to reach 1" in problem


@SIMULATED
def test_readers_that_share_a_bandwidth_are_served_in_the_order_given(engine):
    async def main(agent, _):
        await (agent.send(["2", "1"], bytes(960)) if agent.name == "0" else agent.receive())
        return agent.time

    times = returns_of(engine, main, 3, strategy="complete", bandwidth=1000)
    assert times == pytest.approx([0, 2, 1], abs=0.1)


@SIMULATED
def test_a_burst_takes_the_time_of_the_bytes_that_the_ledger_counts(engine):
    async def main(agent, _):
        for number in range(1000):
            await (agent.send("1", float(number)) if agent.name == "0" else agent.receive())
        return agent.time

    assert returns_of(engine, main, 2, bandwidth=1e4)[1] == pytest.approx(4.9, abs=0.15)


@SIMULATED
def test_a_message_that_takes_longer_than_the_patience_is_no_broken_link(engine):
    async def main(agent, x):
        return (await agent.mix(np.full(1000, x[0])))[0]

    assert returns_of(engine, main, 3, strategy="ring", bandwidth=300) == pytest.approx([1] * 3)


@SIMULATED
def test_polling_lets_simulated_time_pass(engine):
    async def main(agent, _):
        while agent.time < 0.05:
            await agent.receive(timeout=0)

    assert returns_of(engine, main, 2) == [None, None]


def test_agents_that_only_send_and_receive_are_not_hung_and_the_roster_changes_around_them():
    async def main(agent, _):
        while agent.time < (150 if agent.name == "0" else 300):
            await agent.send(agent.readers, None)
            await agent.receive(timeout=0)
            await asyncio.sleep(7)
        return await agent.sum(1)

    options = {"crashes": ["1@30s"], "joins": ["4@100s"], "timeout": 30, "seed": 1}
    run = deadbeat.simulate(range(5), program=main, **options)
    assert not run.problems and run.returns == dict.fromkeys("0234", 4)


def test_a_channel_acts_alike_on_both_simulated_engines():
    async def main(agent, _):
        if agent.name == "0":
            for number in range(200):
                await agent.send("1", {"n": number, "x": [0.26, np.full(2, 0.26, np.float32)]})
            return None
        got = []
        while message := await agent.receive():
            number, (one, two) = message.value.values()
            assert type(one) is float and two.dtype == np.float32
            got.append([number, one, *two])
        return got

    options = {"drop": 0.25, "quantize": 0.5, "noise": 0.01, "seed": 2}
    runs = [
        deadbeat.simulate(range(2), program=main, engine=engine, **options)
        for engine in ("array", "virtual")
    ]
    got = np.array(runs[0].returns["1"])
    assert runs[0].returns == runs[1].returns and 130 < len(got) < 170
    assert (np.diff(got[:, 0]) >= 1).all() and (got[:, 0] % 1 == 0).all()
    assert abs(got[:, 1:].mean() - 0.5) < 0.003 and 0.008 < got[:, 1:].std() < 0.012
    assert abs(np.corrcoef(got[:, 1], got[:, 2])[0, 1]) < 0.3
    assert [run.messages.undelivered for run in runs] == [200 - len(got)] * 2


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"lag": 1}, "delay"),
        ({"step": 0.5}, "delay"),
        ({"max_messages": 50}, "budget"),
        ({"vectorized": True, "engine": "array"}, "vectorized"),
    ],
)
def test_options_that_mean_nothing_for_a_message_are_refused(options, cause):
    async def main(agent, _):
        with pytest.raises(InputError, match=cause):
            await agent.send("1", 1)

    assert not deadbeat.simulate(range(3), program=main, **options).problems


def test_bad_arguments_are_named():
    async def main(agent, _):
        far = str((int(agent.name) + 2) % 4)
        for to in far, agent.name, 1, None, [agent.readers[0], far]:
            with pytest.raises(InputError, match="no reader of this agent: its readers are '"):
                await agent.send(to, 1)
        with pytest.raises(InputError, match="no agent is named 1"):
            await agent.receive(1)
        with pytest.raises(InputError, match="number of seconds"):
            await agent.receive(timeout="soon")

    run = deadbeat.simulate(range(4), program=main, strategy="ring")
    assert not run.problems and run.messages.data == 0


def test_wiring_that_varies_gives_all_who_ever_read():
    async def main(agent, _):
        return agent.neighbours, agent.readers

    got = returns_of("virtual", main, 8, strategy="exponential", degree=2)
    assert got[0] == (("1", "2", "4"), ("4", "6", "7"))


def test_a_blocking_receive_waits_for_its_timeout_and_not_for_a_tick():
    swarm, options = swarm_name(), {**BRISK, "patience": 200, "timeout": 600}
    with (
        deadbeat.join_blocking(swarm, agents=1, name="a", **options) as one,
        deadbeat.join_blocking(swarm, create=False, name="b", **options),
    ):
        began = time.monotonic()
        for _ in range(40):  # at a tick each, this would outlast the test's time-out
            assert one.receive(timeout=0.005) is None
        assert time.monotonic() - began >= 0.2
