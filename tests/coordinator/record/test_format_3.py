"""Kept records of format 3, which every later release must open. Never make them again."""

import shutil
from pathlib import Path

import numpy as np

import deadbeat


def kept(name):
    return deadbeat.load(shutil.copy(Path(__file__).with_name(f"format-3-{name}.db"), "old.db"))


def test_a_programs_record_opens_whole():
    """Four virtual agents on a ring start at (0, 1), (4, 1), (8, 1) and (20, 1).

    They average ten times, wait 1.5 s, mix the stream y, and exchange while agent 1 says nothing.
    Each then sends a message, of which one is received, and logs.
    """
    run = kept("program")
    assert run.problems == [
        "agent 0 sent 401 messages in the second from 0.0 s, "
        "and the budget messages_per_second is 5"
    ]
    np.testing.assert_allclose(run.mean, [17, 10])
    mixed = [[8, 1], [4, 1], [32 / 3, 1], [28 / 3, 1]]
    np.testing.assert_allclose(list(run.returns.values()), mixed)
    np.testing.assert_allclose(run.logged("y"), [mixed])
    calls, log, traffic = map(run.table, ("calls", "log", "traffic"))
    assert calls["sent"].tolist() == [160] * 10 + [8, 6] and calls["stream"][10] == "y"
    assert log["loss"].tolist() == [0, 0.5, 1, 1.5]
    assert log["messages"].tolist() == [405, 403, 405, 405]
    assert [traffic["data"][traffic["second"] == s].sum() for s in (-1, 0, 1)] == [0, 1600, 18]
    sent = run.messages
    assert (sent.data, sent.undelivered, sent.control_by_kind["silence"]) == (1618, 3, 2)


def test_a_record_of_the_array_engine_opens_whole():
    """One vectorized program moves and mixes three times, with a radius of 1.5 and a summary.

    Its agents start at 0, 1, 2 and 9 on a line.
    """
    run = kept("array")
    assert run.problems == [] and run.to_dict()["clusters"] == 2
    assert run.returns == {"0": [1, 0], "1": [1, 0], "2": [1, 0], "3": [9, 0]}
    places = [[0, 1, 2, 9], [1 / 3, 1, 5 / 3, 9], [1, 1, 1, 9]]
    np.testing.assert_allclose(run.logged("position")[..., 0], places)
    calls = run.table("calls")
    assert calls["sent"].tolist() == [4, 6, 6]
    assert np.isnan(calls["spread_after"]).tolist() == [False, True, False]
