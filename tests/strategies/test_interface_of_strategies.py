"""What `Strategy` promises its callers: shortcuts equal the defaults, and one loop steps all."""

import networkx as nx
import numpy as np
import pytest

import deadbeat
from deadbeat.inputs.strategy.choice import choose_strategy
from deadbeat.strategies.analysis import analyse
from deadbeat.strategies.base import Strategy
from deadbeat.strategies.channel import Channel
from deadbeat.strategies.coo import CooMatrix
from deadbeat.strategies.imperfect import Imperfect
from deadbeat.strategies.linear import Linear
from deadbeat.strategies.stepping import run_rounds
from deadbeat.studies.plan_costs import cost_of


def built_in():
    for name in "debruijn", "exponential", "ring":
        for degree in 2, 3, 6:
            for agents in range(1, 40):
                yield choose_strategy(name, degree=degree).build(agents)
    yield choose_strategy("complete").build(5)
    yield choose_strategy(graph=nx.star_graph(4)).build(5)
    for channel in Channel(rounds=7), Channel(rounds=7, lag=1):
        yield Imperfect(choose_strategy("exponential").build(11), channel, 0)


def test_totals_by_closed_form_are_those_counted_link_by_link():
    for strategy in built_in():
        for rounds in range((3 if strategy.length is None else strategy.length) + 1):
            fast, counted = strategy.totals(rounds), Strategy.totals(strategy, rounds)
            assert fast[1:] == counted[1:], (strategy.name, strategy.agents, rounds)
            assert [a.max() for a in fast.load] == [a.max() for a in counted.load]


class Halfway(Linear):
    """A strategy that the rest of the code has never heard of: halfway to the next agent."""

    def entries(self, block):
        rows = np.repeat(block, 2)
        columns = (rows + np.tile([0, 1], len(block))) % self.agents
        return CooMatrix(self.agents, rows, columns, np.full(len(rows), 0.5))

    def times(self, x):
        return (x + np.roll(x, -1, 0)) / 2

    def rounds_in_the_limit(self, tolerance):
        return 100


def test_a_new_strategy_is_analysed_planned_and_stepped_with_no_branch_for_it():
    strategy = Halfway("halfway", 5, 2)
    assert analyse(strategy, 2, 1.0, 1e-9).rho == pytest.approx(np.cos(np.pi / 5))
    assert cost_of(strategy, 8).total_messages == 500
    *_, last = run_rounds(strategy, strategy.start(np.arange(5), np.arange(5.0)[:, None]), 100)
    assert (last.t, last.diverged) == (100, False)
    np.testing.assert_allclose(last.positions, 2)


def test_a_run_and_a_comparison_diverge_in_the_same_round():
    matrix = [[501, -500], [-500, 501]]
    (row,) = deadbeat.compare("matrix", matrix=matrix, seed=3).strategies
    start = np.random.default_rng(3).uniform(-50, 50, 2)
    run = deadbeat.simulate(start, matrix=matrix)
    assert len(row.errors) == len(run.trajectories) < 200
