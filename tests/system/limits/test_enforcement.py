"""The limits on data, on every engine and in join()."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack

import numpy as np
import pytest
from commands import ROOT, deadbeat_json
from swarms import swarm_name

import deadbeat

ENGINES = ["array", "virtual", "live"]
POSITIONS = np.random.default_rng(6).uniform(-50, 50, (27, 2))
# Nine agents of degree 3 take 2 rounds; the busiest sends 6 messages of 40 + 16 bytes.
EXACT = [
    ("max_rounds", 2, 1),
    ("max_messages", 6, 1),
    ("max_bytes", 6 * 56, 1),
    ("max_degree", 3, 0),
]


def sent_by_process(run):
    """Data messages over all of a call's rosters."""
    totals = Counter()
    for attempt in run.record.calls[-1].attempts:
        (messages,), _ = attempt.sent()
        totals.update({node: int(messages[i].max()) for node, i in attempt.roster.indices.items()})
    return totals


def test_the_papers_swarm_fits_twelve_messages_and_not_eleven():
    command = ["run", "--agents", 81, "--degree", 3, "--max-messages"]
    fits = deadbeat_json(*command, 12)
    assert (fits["consensus"], fits["rounds"], fits["engine"]) == (True, 4, "live")
    assert (fits["messages"]["data"], fits["messages"]["max_per_agent"]) == (960, 12)

    short = deadbeat_json(*command, 11, status=1)
    run = deadbeat.load(short["record"])
    assert not short["consensus"] and short["rounds_spent"] == 3
    sent = sent_by_process(run)
    assert len(sent) == 81 and max(sent.values()) == short["messages"]["max_per_agent"] == 9
    distance = np.abs(run.final - run.trajectories[0].mean(0)).max()
    assert short["problems"] == [
        "stopped before round 4: agent 1 needs 12 messages, and --max-messages is 11. "
        f"The largest error is {distance:.3g}"
    ]
    assert run.problems == [short["problems"][0].replace("--max-messages", "`max_messages`")]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_that_just_fits_every_limit_succeeds(engine):
    run = deadbeat.simulate(POSITIONS[:9], engine=engine, **{name: n for name, n, _ in EXACT})
    assert run.consensus and run.rounds == 2
    assert (run.messages.max_per_agent, run.messages.max_bytes_per_agent) == (6, 6 * 56)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("limit", "needed", "rounds"), EXACT)
def test_one_less_stops_the_run_as_late_as_it_may(engine, limit, needed, rounds):
    run = deadbeat.simulate(POSITIONS[:9], engine=engine, **{limit: needed - 1})
    breach = run.verdict.breach
    assert run.verdict.status == 1 and not run.consensus
    assert (breach.limit, breach.needed, breach.round) == (limit, needed, rounds + 1)
    assert run.problems[0].startswith(f"stopped before round {rounds + 1}: ")
    assert f"`{limit}` is {needed - 1:,}." in run.problems[0]
    assert (run.messages.data, run.messages.data_received) == (24 * rounds,) * 2
    # Everyone returned, from where the unlimited run stood after as many rounds.
    np.testing.assert_allclose(run.final, deadbeat.simulate(POSITIONS[:9]).trajectories[rounds])


class Widening(deadbeat.Rule):
    """Agent 2 alone reads from more agents each round."""

    def reads_from(self, t):
        return range(min(t + 2, self.agents)) if self.index == 2 else [self.index]

    def update(self, t, inbox):
        return inbox.mean(axis=0)


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_the_limit_on_degree_holds_in_every_round_of_a_users_rule(engine):
    run = deadbeat.simulate(
        POSITIONS[:6], strategy=Widening, engine=engine, max_degree=3, max_rounds=4
    )
    assert "round 3: agent 2 needs to read from 4 agents, and `max_degree` is 3" in run.problems[0]
    assert run.trajectories.shape[0] == 3


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_bytes_count_all_that_a_users_rule_sends(engine):
    push_sum = f"{ROOT}/examples/push_sum.py:PushSum"
    run = deadbeat.simulate(POSITIONS[:6], strategy=push_sum, engine=engine, max_bytes=1000)
    assert run.verdict.breach.limit == "max_bytes"
    assert 1000 - 3 * 64 < run.messages.max_bytes_per_agent <= 1000
    assert run.messages.data_bytes == run.messages.data * (40 + 3 * 8)


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_a_rule_that_agrees_before_its_budget_ends_succeeds(engine):
    push_sum = f"{ROOT}/examples/push_sum.py:PushSum"
    run = deadbeat.simulate(POSITIONS[:6], strategy=push_sum, engine=engine, max_messages=300)
    assert run.consensus, run.problems
    assert run.messages.max_per_agent <= 300


@pytest.mark.parametrize(
    "options", [{"engine": "virtual"}, {"engine": "live"}, {"engine": "live", "processes": 3}]
)
def test_senders_and_receivers_count_what_the_array_engine_does(options):
    def ledger(run, side):
        return sorted(
            (t, *map(int, link))
            for some in run.verdict.last.attempt.traffic(side)
            for t in range(some.first, some.first + some.rounds)
            for link in zip(some.senders, some.receivers, some.sizes, strict=True)
        )

    run, array = deadbeat.simulate(POSITIONS[:14], **options), deadbeat.simulate(POSITIONS[:14])
    assert ledger(run, "sent") == ledger(run, "received") == ledger(array, "sent")
    assert len(ledger(run, "sent")) == run.messages.data == array.messages.data
    assert run.messages.control == sum(run.messages.control_by_kind.values()) > 0


@pytest.mark.parametrize("seed", range(3))
def test_repeats_do_not_draw_on_the_limits(seed):
    run = deadbeat.simulate(
        POSITIONS, engine="virtual", seed=seed, loss=0.15, max_messages=9, max_bytes=9 * 56
    )
    assert run.consensus, run.problems
    assert run.messages.control_by_kind["repeat"] > 0
    assert (run.messages.data, run.messages.data_received) == (3 * 78,) * 2


@pytest.mark.parametrize("engine", ["virtual", "live"])
def test_rounds_restarted_after_a_crash_draw_on_max_messages(engine):
    # Eight survivors fit 6 messages, but not on top of what they sent before the crash.
    assert deadbeat.simulate(POSITIONS[:8], max_messages=6).consensus
    options = {"engine": engine, "seed": 1 if engine == "virtual" else None, "crashes": "4@1"}
    short = deadbeat.simulate(POSITIONS[:9], max_messages=6, **options)
    assert short.verdict.status == 1 and short.verdict.breach.limit == "max_messages"
    assert short.agents == 8 and not np.isnan(short.final).any()
    assert max(sent_by_process(short).values()) == short.messages.max_per_agent == 6

    enough = deadbeat.simulate(POSITIONS[:9], max_messages=12, **options)
    assert enough.consensus and 6 < enough.messages.max_per_agent <= 12


async def in_swarm(program, **limits):
    """What each of four agents of degree 2 gets: 2 rounds, and up to 4 messages of 48 bytes."""
    name = swarm_name()

    async def member(index):
        try:
            options = {"agents": 4, "degree": 2, "name": index, "timeout": 20}
            async with deadbeat.join(name, **options, **limits) as agent:
                return await program(agent, float(index))
        except deadbeat.DeadbeatError as error:
            return error

    return await asyncio.gather(*map(member, range(4)))


async def test_join_gives_each_call_a_fresh_budget():
    async def program(agent, x):
        return [float(await agent.average(x + call)) for call in range(40)]

    limits = {"max_rounds": 2, "max_messages": 4, "max_bytes": 4 * 48, "max_degree": 2}
    results = await in_swarm(program, **limits, max_traffic=100)
    assert results == [[1.5 + call for call in range(40)]] * 4


@pytest.mark.parametrize(
    ("limit", "value"),
    [("max_rounds", 1), ("max_messages", 3), ("max_bytes", 4 * 48 - 1), ("max_degree", 1)],
)
async def test_join_raises_in_every_caller(limit, value):
    for error in await in_swarm(lambda agent, x: agent.average(x), **{limit: value}):
        assert isinstance(error, deadbeat.LimitError)
        assert f"`{limit}` is {value};" in str(error)


async def test_an_array_too_large_for_max_bytes_leaves_the_swarm_usable():
    async def program(agent, x):
        with pytest.raises(deadbeat.LimitError, match="`max_bytes` is 1,000"):
            await agent.average(np.full(100, x))
        return float(await agent.average(x))

    assert await in_swarm(program, max_bytes=1000) == [1.5] * 4


async def test_join_halts_every_caller_at_max_traffic():
    # A ring of four takes some twenty rounds of 2 messages, so forming fits and the call does not.
    name = swarm_name()
    options = {"agents": 4, "strategy": "ring", "max_traffic": 40, "timeout": 20}
    async with AsyncExitStack() as stack:
        joining = (stack.enter_async_context(deadbeat.join(name, **options)) for _ in range(4))
        agents = await asyncio.gather(*joining)
        errors = await asyncio.gather(*(a.average(1.0) for a in agents), return_exceptions=True)
    for error in errors:
        assert isinstance(error, deadbeat.LimitError) and "`max_traffic` is 40" in str(error)
