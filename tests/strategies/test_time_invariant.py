"""One fixed matrix of degree 4 is exact for any number of agents."""

from fractions import Fraction
from math import ceil, lcm, log2

import numpy as np
import pytest
from stepping import summed_cost

import deadbeat
from deadbeat.strategies.base import Strategy
from deadbeat.strategies.time_invariant import TimeInvariant, group_weights


def exact_rows(agents):
    rows = [{} for _ in range(agents)]
    for term in group_weights(agents):
        for reader in term.readers:
            assert term.source_of(reader) not in rows[reader]
            rows[reader][term.source_of(reader)] = term.weight
    return rows


def test_in_exact_arithmetic_its_power_is_the_average_for_every_size_to_300():
    for n in range(2, 301):
        rows, rounds = exact_rows(n), ceil(log2(n))
        columns = [0] * n
        for row in rows:
            assert len(row) <= 4 and sum(row.values()) == 1
            for source, weight in row.items():
                columns[source] += weight
        assert columns == [1] * n
        # Scaled to integers, a row of a power is one long integer with a digit for each column.
        scale = lcm(*(weight.denominator for row in rows for weight in row.values()))
        whole = [[(j, int(weight * scale)) for j, weight in row.items()] for row in rows]
        digit = (max(sum(abs(w) for _, w in row) for row in whole) ** rounds * 4 * n).bit_length()
        power = identity = [1 << (digit * j) for j in range(n)]
        for _ in range(rounds):
            power = [sum(weight * power[j] for j, weight in row) for row in whole]
        assert {n * row for row in power} == {scale**rounds * sum(identity)}, n


def test_the_rows_of_seven_agents():
    half, small = Fraction(1, 2), Fraction(1, 14)
    assert exact_rows(7)[1::2] == [
        {0: half, 2: small, 4: half, 6: -small},
        {1: half, 2: small, 5: half, 6: -small},
        {2: 5 * small, 3: 3 * small, 6: 6 * small},
    ]


def test_rows_products_and_totals_are_those_of_the_exact_matrix():
    for n in range(1, 130):
        strategy, matrix = TimeInvariant(n), np.zeros((n, n))
        for reader, row in enumerate(exact_rows(n)):
            matrix[reader, list(row)] = list(row.values())
        np.testing.assert_array_equal(strategy.entries(np.arange(n)).dense(), matrix)
        np.testing.assert_array_equal(strategy.times(np.eye(n)), matrix)
        fast, counted = strategy.totals(3), Strategy.totals(strategy, 3)
        assert fast[1:] == counted[1:] and fast.load.messages.max() == counted.load.messages.max()


def test_one_row_and_a_plan_need_nothing_of_the_size_of_the_swarm():
    n = 2 * 10**9 + 1
    row = TimeInvariant(n).entries(np.array([n // 3]))
    assert len(row.values) == 4 and row.values.sum() == pytest.approx(1)
    best = deadbeat.plan(n, strategy="lti").best
    assert (best.degree, best.rounds, best.fixed_links) == (4, 31, True)


@pytest.mark.parametrize("n", [1, 2, 7, 37, 64, 170])
def test_its_analysis(n):
    found = deadbeat.analyze("lti", agents=n)
    assert all(found.conditions.values()) and found.rho == 0 and not found.time_varying
    matrix = deadbeat.to_sparse("lti", agents=n).toarray()
    assert (found.j1, found.j2) == pytest.approx(summed_cost(matrix))
    assert deadbeat.compare("lti", agents=n).strategies[0].rounds == found.finite_rounds


def test_a_million_agents_reach_the_mean():
    start = np.random.default_rng(0).uniform(0, 100, 10**6)
    run = deadbeat.simulate(start, strategy="lti", summary=True)
    assert run.consensus and run.rounds == 20
    np.testing.assert_allclose(run.final, start.mean(), rtol=1e-13)
    found = deadbeat.analyze("lti", agents=10**6)
    assert (found.rho, found.finite_rounds, found.cost) == (0, 20, None) and found.notes


def test_mixes_are_exact_from_any_step_and_with_no_stream():
    async def program(agent, x):
        await agent.mix(0 * x)
        for _ in range(4):
            x = await agent.mix(x)
        return x

    run = deadbeat.simulate(np.arange(11.0) ** 2, strategy="lti", program=program, seed=1)
    assert not run.problems
    np.testing.assert_allclose(list(run.returns.values()), 35, rtol=1e-14)


@pytest.mark.parametrize("engine", ["virtual", "live"])
def test_the_survivors_of_a_crash_take_the_matrix_of_their_number(engine):
    start = np.arange(9.0) ** 2
    run = deadbeat.simulate(start, strategy="lti", engine=engine, crashes=["5@1"])
    assert run.consensus, run.problems
    np.testing.assert_allclose(run.mean, np.delete(start, 5).mean())
