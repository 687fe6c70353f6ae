"""The baselines, against dense iterations that are written as in their papers."""

import numpy as np
import pytest

import deadbeat

AGENTS, DIM, RATE = 6, 3, 0.05
RANDOM = np.random.default_rng(5)
A, B = RANDOM.normal(size=(AGENTS, 4, DIM)) / 2, RANDOM.normal(size=(AGENTS, 4))
START = RANDOM.normal(size=(AGENTS, DIM))
M = sum(np.roll(np.eye(AGENTS), shift, 1) for shift in (-1, 0, 1)) / 3


def gradient(agent, x):
    a = A[agent.row]
    return np.einsum("...ij,...i->...j", a, np.einsum("...ij,...j->...i", a, x) - B[agent.row])


def g(x):
    return np.array([a.T @ (a @ own - b) for a, b, own in zip(A, B, x, strict=True)])


def dense(name, steps):
    path, y, both = [START], g(START), np.eye(AGENTS) + M
    for step in range(steps):
        x = path[-1]
        if name == "gradient_tracking":
            path.append(M @ x - RATE * y)
            y = M @ y + g(path[-1]) - g(x)
        elif name == "extra" and step:
            path.append(both @ x - both @ path[-2] / 2 - RATE * (g(x) - g(path[-2])))
        else:
            path.append(M @ x - RATE * g(x))
    return np.array(path[1:])


def run(name, steps, **options):
    params = {"gradient": gradient, "rate": RATE, "steps": steps}
    program = getattr(deadbeat.programs, name)
    return deadbeat.simulate(START, program=program, params=params, strategy="ring", **options)


@pytest.mark.parametrize("name", ["dgd", "extra", "gradient_tracking"])
@pytest.mark.parametrize("engine", ["array", "virtual"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_baseline_is_its_papers_iteration_with_one_mix_a_step(name, engine, vectorized):
    found, due = run(name, 30, engine=engine, vectorized=vectorized), dense(name, 30)
    np.testing.assert_allclose(found.logged("x"), due, rtol=0, atol=1e-12)
    returned = [found.returns[str(row)] for row in range(AGENTS)]
    np.testing.assert_allclose(returned, due[-1], rtol=0, atol=1e-12)
    assert found.messages.data == 30 * 2 * AGENTS


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("dgd", 1e-3, 0.3), ("extra", 0, 1e-10), ("gradient_tracking", 0, 1e-10)],
)
def test_only_the_exact_ones_reach_the_least_squares_fit(name, least, most):
    best = np.linalg.lstsq(A.reshape(-1, DIM), B.ravel())[0]
    returns = run(name, 1200, engine="array", vectorized=True).returns
    assert least <= np.abs(np.array(list(returns.values())) - best).max() < most
