import numpy as np
import pytest
from commands import ROOT, deadbeat_json
from commands import deadbeat as command

import deadbeat
from deadbeat.coordinator.verify import reach as module
from deadbeat.coordinator.verify.reach import reach


def reach_of(run):
    return reach(run.record, run.verdict.last.attempt)


def by_sets(record, attempt, degree):
    """The definition, with Python's sets."""
    known = [{agent} for agent in range(attempt.roster.size)]
    counts, messages = [[1] * len(known)], list(attempt.traffic("received"))
    for t in range(1, attempt.rounds + 1):
        senders = [[] for _ in known]
        for some in messages:
            if some.first <= t < some.first + some.rounds:
                for sender, receiver in zip(some.senders, some.receivers, strict=True):
                    senders[receiver].append(sender)
        known = [
            set().union(*(known[s] for s in each + [agent] * (len(each) < degree)))
            for agent, each in enumerate(senders)
        ]
        counts.append([len(each) for each in known])
    return counts


CASES = {
    "debruijn": (50, {}),
    "debruijn, even": (70, {"degree": 4, "engine": "virtual", "seed": 1}),
    "exponential": (37, {"strategy": "exponential"}),
    "complete": (12, {"strategy": "complete"}),
    "ring": (15, {"strategy": "ring", "max_rounds": 30, "engine": "virtual", "pace": 0.3}),
    "ring, cut short": (70, {"strategy": "ring", "max_rounds": 9}),
    "own rule": (11, {"strategy": f"{ROOT}/examples/push_sum.py:PushSum", "max_rounds": 8}),
    "crash": (27, {"engine": "virtual", "seed": 1, "crashes": "5@2"}),
    "no round": (9, {"max_rounds": 0}),
    "alone": (1, {}),
}


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_reach_is_the_union_of_what_senders_knew(case, sampled, monkeypatch):
    agents, options = CASES[case]
    record = deadbeat.simulate(np.arange(float(agents)), **options).record
    if sampled:
        monkeypatch.setattr(module, "MOST_EXACT", 0)
    for attempt in record.calls[0].attempts:
        heard = reach(record, attempt)
        assert heard.sampled == (sampled and attempt.roster.size > 32)
        for t, counts in enumerate(by_sets(record, attempt, heard.degree)):
            assert heard.at(t).tolist() == [counts[agent] for agent in heard.indices]
            assert max(counts) <= heard.bound_at(t)


def test_reach_counts_the_positions_that_move_an_agent():
    # With the identity as input, an agent's position is the weight that it gives to each start.
    run = deadbeat.simulate(np.eye(50))
    assert np.array_equal(reach_of(run).heard, np.count_nonzero(run.trajectories, axis=2))


def test_reach_comes_from_the_record_and_not_from_the_strategy():
    run = deadbeat.simulate(np.arange(9.0), engine="virtual", seed=1)
    attempt = run.verdict.last.attempt
    attempt.messages = [f for f in attempt.messages if f.side == "sent" or f.receivers[0] != 4]
    heard = reach_of(run)
    assert heard.heard[:, 4].tolist() == [1, 1, 1] and heard.rounds is None
    assert heard.heard[2, 1] == 7  # agent 1 reads from 3, 4 and 5


@pytest.mark.parametrize(("agents", "sampled"), [(3**8, False), (3**11, True)])
def test_de_bruijn_meets_the_bound_in_a_large_swarm(agents, sampled):
    heard = reach_of(deadbeat.simulate(np.zeros(agents), summary=True))
    powers = [3**t for t in range(heard.rounds + 1)]
    assert heard.sampled == sampled and powers[-1] == agents
    assert heard.fewest.tolist() == heard.most.tolist() == heard.bound.tolist() == powers


def test_a_long_run_is_followed_only_as_far_as_needed_or_allowed(monkeypatch):
    run = deadbeat.simulate(np.arange(41.0), strategy="ring")
    heard = reach_of(run)
    assert run.rounds > 1000 and heard.rounds == len(heard.heard) - 1 == 20
    assert heard.at(1000).min() == 41
    monkeypatch.setattr(module, "_MOST_WORDS", 200_000)
    cut = reach_of(run)
    assert cut.at(1).min() == 3 and cut.at(19) is None and cut.rounds is None


def test_verify_shows_reach_for_a_swarm_too_large_for_run_to():
    ran = deadbeat_json("run", "--engine", "array", "--agents", 20_000, "--out", "run.db")
    assert ran["reach"] is None
    heard = deadbeat_json("verify", "run.db")["reach"]
    assert heard["fewest"] == heard["bound"] == [*(3**t for t in range(10)), 20_000]
    assert len(heard["sample"]) == 32 and heard["rounds"] == 10
    shown = command("verify", "run.db").stdout
    assert "heard of" in shown and "a sample of 32 agents" in shown
