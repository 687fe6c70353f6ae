"""Every digit of ρ and of the figures beside it is right, or the figure is left out."""

from fractions import Fraction

import numpy as np
import pytest
from commands import deadbeat
from pytest import approx

from deadbeat import analyze, to_sparse

RING = sum(np.roll(np.eye(8), shift, 1) for shift in (-1, 0, 1))
RING_RHO = (1 + 2**0.5) / 3


def de_bruijn(agents):
    return to_sparse(agents=agents, degree=2).toarray()


def is_right(figure, truth):
    """Whether it is within one unit of its last decimal place. A whole number has six."""
    places = max(6, len(np.format_float_positional(figure).partition(".")[2]))
    return abs(figure - truth) <= 10.0**-places + 4e-16 * abs(truth)


@pytest.mark.parametrize("third", [float(np.float32(1 / 3)), 0.333333, 0.334])
def test_rounded_weights_do_not_make_the_averages_own_eigenvalue_count(third):
    by_matrix = analyze(matrix=RING * third)
    by_group = analyze(generators=dict.fromkeys((-1, 0, 1), third), agents=8)
    for found in by_matrix, by_group:
        assert is_right(found.rho, RING_RHO * 3 * third)
        assert "rounded" in found.reasons["A"]
        assert found.cost is None


@pytest.mark.parametrize("own", [0.1, 0.5, 0.999])
def test_a_lazy_de_bruijn_matrix(own):
    found = analyze(matrix=own * np.eye(128) + (1 - own) * de_bruijn(128))
    assert (found.rho, found.continuous_rate) == approx((own, 1 - own), abs=1e-14)


def test_a_chain_of_followers_in_any_order():
    chain = 0.3 * np.eye(60) + 0.7 * np.eye(60, k=-1)
    chain[0, 0] = 1
    order = np.random.default_rng(0).permutation(60)
    assert analyze(matrix=chain[np.ix_(order, order)]).rho == 0.3


def jordan(size, value, coupling, seed):
    """Rows and columns sum to 1, and the other eigenvalues are one Jordan block."""
    columns = np.random.default_rng(seed).normal(size=(size + 1, size + 1))
    columns[:, 0] = 1
    basis = np.linalg.qr(columns)[0][:, 1:]
    block = value * np.eye(size) + coupling * np.eye(size, k=1)
    return basis @ block @ basis.T + 1 / (size + 1)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 12, 60])
@pytest.mark.parametrize("coupling", [0.3, 1e-3, 1e-6])
def test_a_defective_eigenvalue_is_right_or_left_out(size, coupling):
    value = 0.5**0.5 - 0.1
    for seed in range(5):
        found = analyze(matrix=jordan(size, value, coupling, seed))
        assert found.conditions["C"] and found.rounds and found.cost
        if found.rho is None:
            assert size > 1 and "ρ is not given" in found.notes[0]
        else:
            assert is_right(found.rho, value)
        assert found.continuous_rate is None or is_right(found.continuous_rate, 1 - value)


def test_a_kronecker_strategy_inherits_the_doubt_of_its_base():
    found = analyze(base=jordan(5, 0.5, 0.3, 0), agents=36)
    assert (found.rho, found.continuous_rate) == (None, None)
    assert len(found.notes) == 2


def test_the_command_says_why_there_is_no_figure():
    np.save("m.npy", jordan(12, 0.5, 0.3, 0))
    shown = deadbeat("analyze", "--matrix", "m.npy").stdout
    assert "unknown, see below" in shown
    assert "defective" in shown
    assert "Rate in continuous time" not in shown


@pytest.mark.parametrize("link", [1e-3, 1e-7, 1e-10])
def test_a_weak_link_costs_digits_of_j_and_of_the_rate(link):
    found = analyze(matrix=[[1 - link, link], [link, 1 - link]], noise=1)
    j1 = float(1 / (1 - (1 - 2 * Fraction(link)) ** 2))
    assert is_right(found.continuous_rate, 2 * link)
    for figure, truth in (found.j1, j1), (found.noise_disagreement, j1 / 2):
        digits = len(np.format_float_scientific(figure).partition("e")[0]) - 1
        assert figure == approx(truth, rel=min(1e-4, 10.0 ** (1 - digits)))


def test_a_base_that_is_almost_uniform_is_not_given_the_figures_of_the_uniform_one():
    near = 0.5 + np.array([[1, -1], [-1, 1]]) * 1e-14  # ρ is (2e-14)^(1/10) = 0.043
    found = analyze(base=near, agents=1024)
    assert found.rho is None and found.continuous_rate is None and len(found.notes) == 2
