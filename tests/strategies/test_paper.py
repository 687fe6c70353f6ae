"""The paper's lemmas and propositions on random matrices, and the places where it is wrong."""

from functools import reduce
from itertools import product
from math import gcd, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power
from pytest import approx
from stepping import essential_radius, paper_matrix, random_base, summed_cost

from deadbeat.studies.analysis import analyze, block_kronecker, to_sparse

seeds, sizes, powers = st.integers(0, 2**32), st.integers(2, 3), st.integers(1, 4)
LAZY, LAZIER = np.array([[0.75, 0.25], [0.25, 0.75]]), np.array([[0.9, 0.1], [0.1, 0.9]])


def dot(left, right):
    return block_kronecker(left, right).toarray()


def kron(*factors):
    return reduce(np.kron, factors, np.eye(1))


def strategy_matrix(base, power):
    return to_sparse(base=base, agents=len(base) ** power).toarray()


def same(left, right):
    np.testing.assert_allclose(left, right, rtol=1e-9, atol=1e-9)


@given(seeds)
def test_the_product_and_its_transpose(seed):
    random = np.random.default_rng(seed)
    b, c = random.normal(size=(8, 8)), random.normal(size=(4, 4))
    result = dot(b, c)
    for ab, cde, ghi, jk in product(range(4), range(8), range(8), range(4)):
        assert result[8 * ab + cde, 4 * ghi + jk] == b[cde, ghi] * c[ab, jk]
    same(result.T, dot(c.T, b.T))


@given(seeds, st.tuples(*[st.sampled_from([1, 2, 4])] * 3))
def test_the_lemma_on_products_of_products(seed, shape):
    random = np.random.default_rng(seed)
    (a, f), (b, d), (c, e) = (random.normal(size=(2, n, n)) for n in shape)
    same(dot(kron(a, b), c) @ dot(kron(d, e), f), dot(b @ d, kron(c @ e, a @ f)))


@given(seeds, sizes, powers, st.integers(0, 11))
def test_the_powers_of_the_matrix(seed, n, k, t):
    a = np.random.default_rng(seed).uniform(-1, 1, (n, n))
    m = strategy_matrix(a, k)
    same(m, paper_matrix(a, k))
    same(m, dot(np.eye(n ** (k - 1)), a))
    same(matrix_power(m, k), kron(*[a] * k))
    r, s = divmod(t, k)
    low, high, power = matrix_power(a, r), matrix_power(a, r + 1), matrix_power(m, t)
    same(power, dot(kron(*[low] * (k - s)), kron(*[high] * s)))
    same(power.T @ power, kron(*[low.T @ low] * (k - s), *[high.T @ high] * s))


@given(seeds, st.sampled_from([(k, j) for k in range(2, 6) for j in range(1, k) if gcd(k, j) == 1]))
def test_the_trace_lemma(seed, split):
    k, step = split
    b = np.random.default_rng(seed).normal(size=(k, 2, 2))
    chain = reduce(np.matmul, [b[j * step % k] for j in range(k)])
    same(np.trace(dot(kron(*b[:step]), kron(*b[step:]))), np.trace(chain))


@given(seeds, sizes, powers, st.integers(0, 9))
def test_the_trace_for_a_normal_base(seed, n, k, t):
    a = random_base(seed, n, normal=True)
    traces = [
        np.trace(matrix_power(m.T, t) @ matrix_power(m, t + 1)) for m in (a, strategy_matrix(a, k))
    ]
    same(*traces)


@given(seeds, sizes, powers)
def test_the_radius_and_cost_of_any_base(seed, n, k):
    a = random_base(seed, n)
    m = paper_matrix(a, k)
    for found in (analyze(base=a, agents=n**k), analyze(matrix=m)):
        assert all(found.conditions.values())
        assert found.rho == approx(essential_radius(a) ** (1 / k)) == approx(essential_radius(m))
        assert (found.j1, found.j2) == approx(summed_cost(m), rel=1e-9)


@given(seeds, sizes, powers)
def test_the_corrected_bounds_and_identity_for_a_normal_base(seed, n, k):
    a = random_base(seed, n, normal=True)
    j1, j2 = summed_cost(paper_matrix(a, k))
    found, ratio = analyze(base=a, agents=n**k), np.sum(a**2) / n
    lower, upper = found.j1_bounds
    assert lower == approx(n**k * (1 - ratio**k) / (1 - ratio) - k)
    assert lower <= j1 <= upper * (1 + 1e-12)
    values = np.linalg.eigvals(a - 1 / n)
    assert j2 == approx(2 * j1 - (n**k - 1) - 2 * np.sum(values.real / (1 - np.abs(values) ** 2)))
    assert found.cost >= found.unconstrained_cost


@given(seeds, st.integers(2, 60), st.integers(2, 4))
def test_no_wiring_spreads_faster_than_the_bound(seed, n, degree):
    random, heard = np.random.default_rng(seed), np.eye(n)
    bound = analyze(agents=n, degree=degree).rounds_bound
    assert degree ** (bound - 1) < n <= degree**bound
    for _ in range(bound - 1):
        heard = heard[random.integers(0, n, (n, degree))].sum(1)
    assert not heard.all(axis=1).any()


@given(seeds, st.lists(st.integers(1, 5), min_size=1, max_size=2))
def test_any_cayley_strategy_against_its_dense_matrix(seed, group):
    random = np.random.default_rng(seed)
    elements = [(0,) * len(group), *map(tuple, np.eye(len(group), dtype=int)), (3,) * len(group)]
    options = {
        "group": group,
        "generators": dict(zip(elements, random.dirichlet([5] * len(elements)), strict=True)),
    }
    found, m = analyze(**options), to_sparse(**options).toarray()
    assert found.agents == prod(group)
    assert found.rho == approx(essential_radius(m), abs=1e-7)
    assert (found.j1, found.j2) == approx(summed_cost(m), rel=1e-9)


@pytest.mark.parametrize("gamma", [0, 0.3, 5])
def test_the_unconstrained_optimum_has_one_mode_fewer_than_printed(gamma):
    """The best rule keeps a share of its own distance from the mean."""
    costs = [
        np.dot(summed_cost(1 / 5 + keep * (np.eye(5) - 1 / 5)), (1, gamma))
        for keep in np.linspace(0, 0.8, 401)
    ]
    assert analyze(agents=5, gamma=gamma).unconstrained_cost == approx(min(costs), rel=1e-5)
    assert min(costs) < 0.9 * 5 * (1 + np.sqrt(1 + 4 * gamma)) / 2


def test_the_printed_upper_bound_on_j1_is_too_low():
    found = analyze(base=LAZY, agents=8)
    lower, corrected = found.j1_bounds
    printed = lower + 3 * (np.sum(LAZY**2) - 1) / (1 - 0.5**2)
    assert printed == approx(14.125)
    assert printed < found.j1 == approx(15.733333)
    assert found.j1 < corrected


def test_the_printed_bounds_on_j2_fail_on_both_sides():
    uniform = analyze(agents=81, degree=3)
    assert (uniform.j2, 2 * uniform.j1 - 81) == (152, 151)
    found = analyze(base=LAZIER, agents=8)
    printed = 2 * found.j1 - 8 - 1 / (1 - 0.8**2)
    assert (found.j2, printed) == approx((61.72, 62.39), abs=0.005)


def test_each_agent_has_n_arcs_not_k():
    assert to_sparse(agents=81, degree=3)[[5]].nonzero()[1].tolist() == [15, 16, 17]


def test_double_stochasticity_does_not_give_condition_c():
    found = analyze(matrix=[[0, 1], [1, 0]])
    assert found.conditions == {"A": True, "B": True, "C": False, "D": True}
    assert "eigenvalue -1" in found.reasons["C"]
    assert (found.rho, found.rounds, found.cost) == (1, None, None)
