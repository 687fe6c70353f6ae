import shlex
from functools import cache

import numpy as np
import pytest
from commands import deadbeat as command
from commands import deadbeat_json
from hypothesis import given, settings
from hypothesis import strategies as st

import deadbeat
from deadbeat.studies.plan_costs import SEARCHED, cost_at

LIMITS = ("max_rounds", "max_messages", "max_bytes", "max_degree")


def measured(agents, strategy, degree, dim=1, **options):
    positions = np.random.default_rng(agents).uniform(-50, 50, (agents, dim))
    degree = None if strategy == "complete" else max(2, degree)
    run = deadbeat.simulate(positions, strategy=strategy, degree=degree, **options)
    assert run.consensus, run.problems
    sent = run.verdict.last.attempt.traffic("sent")
    links = {link for some in sent for link in zip(some.senders, some.receivers, strict=True)}
    messages = run.messages
    most = messages.max_per_agent, messages.max_bytes_per_agent
    return run.rounds, *most, messages.data, len(links)


def predicted(c):
    return c.rounds, c.messages_per_agent, c.bytes_per_agent, c.total_messages, c.links


@cache
def brute_force(agents):
    """What every degree of both wirings needs, in the order of LIMITS, counted from its links."""
    needs = {}
    for name, kind in SEARCHED.items():
        for degree in range(2, agents + 1):
            strategy = kind(agents, degree)
            rounds = range(strategy.finite_rounds)
            senders, _, parts = map(np.concatenate, zip(*map(strategy.links, rounds), strict=True))
            needs[name, degree] = (
                len(rounds),
                np.bincount(senders).max(),
                np.bincount(senders, 40 + 8 * parts).max(),
                max(strategy.in_degrees(t).max() for t in rounds),
            )
    return needs


@given(st.integers(1, 150), st.integers(2, 14), st.integers(1, 3))
def test_plan_predicts_what_runs_measure(agents, degree, dim):
    for choice in deadbeat.plan(agents, degree=degree, dim=dim).choices:
        assert predicted(choice) == measured(agents, choice.strategy, choice.degree, dim)


@settings(max_examples=15)
@given(st.integers(2, 30), st.integers(5, 14))
def test_agents_fit_the_limits_of_the_best_choice_exactly(agents, messages):
    best = deadbeat.plan(agents, max_messages=messages).best
    needs = best.rounds, best.messages_per_agent, best.bytes_per_agent, best.degree
    limits = dict(zip(LIMITS, needs, strict=True))
    run = measured(agents, best.strategy, best.degree, engine="virtual", seed=1, **limits)
    assert predicted(best) == run and best.messages_per_agent <= messages


def test_the_closed_forms_hold_for_every_small_swarm():
    for agents in range(2, 65):
        for (name, degree), needs in brute_force(agents).items():
            c = cost_at(name, agents, degree, 8)
            assert (c.rounds, c.messages_per_agent, c.bytes_per_agent, c.degree) == needs


@st.composite
def near_the_edge(draw):
    """Limits within a step of what some choice needs, where a search is most easily wrong."""
    agents = draw(st.integers(2, 64) | st.sampled_from([81, 96, 100, 120]))
    degree = draw(st.integers(2, min(agents, 13)))
    needs = brute_force(agents)[draw(st.sampled_from(list(SEARCHED))), degree]
    steps = [draw(st.sampled_from([None, -1, 0, 1])) for _ in LIMITS]
    limits = zip(LIMITS, needs, steps, strict=True)
    return agents, {name: int(need) + step for name, need, step in limits if step is not None}


@settings(max_examples=400)
@given(near_the_edge(), st.sampled_from([None, "debruijn"]))
def test_plan_finds_a_choice_whenever_brute_force_does(case, only):
    agents, limits = case

    def fitting(limits):
        return [
            needs
            for (name, _), needs in brute_force(agents).items()
            if only in (None, name)
            and all(need <= limits.get(n, need) for n, need in zip(LIMITS, needs, strict=True))
        ]

    plan = deadbeat.plan(agents, strategy=only, **limits)
    assert plan.feasible == bool(fitting(limits))
    if plan.feasible:
        quick = deadbeat.plan(agents, strategy=only, prefer="rounds", **limits).best
        cheap = deadbeat.plan(agents, strategy=only, prefer="messages", **limits).best
        assert (quick.rounds, quick.messages_per_agent) == min(n[:2] for n in fitting(limits))
        assert (cheap.messages_per_agent, cheap.rounds) == min(n[1::-1] for n in fitting(limits))
        assert plan.best in plan.choices and not plan.broken_by(plan.best)
    else:
        assert plan.reason and plan.nearest
        for raised, _ in plan.nearest:
            assert fitting(limits | raised)
            assert not fitting(limits | {name: value - 1 for name, value in raised.items()})


def test_the_rule_for_the_best():
    def best(**options):
        choice = deadbeat.plan(81, **options).best
        return choice.strategy, choice.degree

    assert best() == best(max_rounds=4) == best(max_messages=12) == ("debruijn", 3)
    assert best(max_messages=18) == ("debruijn", 9)
    assert best(max_messages=80) == best(max_rounds=1) == ("complete", 81)
    assert best(max_messages=8) == ("exponential", 3)
    assert best(max_messages=12, prefer="rounds") == ("exponential", 5)
    assert best(prefer="links") == ("debruijn", 2)


def test_a_million_agents():
    best = deadbeat.plan(10**6, max_rounds=4, strategy="debruijn").best
    run = deadbeat.simulate(np.zeros(10**6), degree=best.degree, summary=True)
    assert best.degree > 32, "the least degree for four rounds loads some agents more"
    assert (best.messages_per_agent, best.total_messages) == (
        run.messages.max_per_agent,
        run.messages.data,
    )


class Pairs(deadbeat.Rule):
    def reads_from(self, t):
        return [self.index, self.index ^ 1 << t]

    def send(self, t):
        return np.append(self.position, t)

    def update(self, t, inbox):
        return inbox[:, :-1].mean(axis=0)

    def rounds(self):
        return self.agents.bit_length() - 1


def test_other_strategies_are_planned_by_the_rounds_that_they_guarantee():
    for strategy in "ring", "torus", Pairs:
        (choice,) = deadbeat.plan(16, strategy=strategy).choices
        run = deadbeat.simulate(np.arange(16.0), strategy=strategy)
        assert run.rounds <= choice.rounds == len(run.errors) - 1
        assert choice.total_messages == run.messages.data
        assert choice.bytes_per_agent == run.messages.max_bytes_per_agent


def test_the_command_that_plan_prints_succeeds():
    shown = command("plan", "--agents", 50, "--max-messages", 8).stdout
    assert shown.count("BEST") == 1
    ran = deadbeat_json(*shlex.split(shown.splitlines()[-1])[1:], "--engine", "array")
    planned = deadbeat_json("plan", "--agents", 50, "--max-messages", 8)
    assert planned["feasible"] and planned["rounds"] == ran["rounds"] == 4
    assert planned["messages_per_agent"] == ran["messages"]["max_per_agent"] == 7


def test_when_nothing_fits_plan_says_why_and_what_would():
    limits = "--agents", 81, "--max-degree", 3, "--max-rounds", 3
    shown = command("plan", *limits, status=1).stdout
    assert "3^3 = 27 < 81" in shown and "--max-rounds 4" in shown and "--max-degree 5" in shown
    planned = deadbeat_json("plan", *limits, status=1)
    assert (planned["feasible"], planned["degree"], planned["rounds"]) == (False, None, None)
    assert "at least 7 messages" in deadbeat.plan(81, max_messages=6, max_rounds=9).reason


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agents": 0}, "`agents`"),
        ({"agents": 2**31}, "at most"),
        ({"agents": 10**9, "degree": 10**8}, "`degree` must be at most"),
        ({"degree": 1}, "at least 2"),
        ({"max_messages": -1}, "`max_messages`"),
        ({"prefer": "speed"}, "`prefer`"),
        ({"strategy": "matrix"}, "deadbeat compare"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(deadbeat.InputError, match=cause):
        deadbeat.plan(**options)
