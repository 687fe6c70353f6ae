"""Each example prints what its docstring shows, and that is the answer found another way."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
from commands import ROOT, environment
from scipy.optimize import minimize


def run(name):
    """The example's own names, and the decimal numbers in each line that it prints."""
    path = ROOT / "examples" / name
    done = subprocess.run(
        [sys.executable, path], capture_output=True, text=True, env=environment(), timeout=200
    )
    assert done.returncode == 0, done.stderr
    example, lines = runpy.run_path(str(path)), done.stdout.splitlines()
    command, *shown = example["__doc__"].split("\n\n")[1].splitlines()
    assert command.strip() == f"$ python examples/{name}"
    assert lines == [line.strip() for line in shown]
    return example, np.array([re.findall(r"-?\d+\.\d+", line) for line in lines], float)


def test_the_sensors_find_the_fit_of_all_their_readings():
    example, printed = run("least_squares.py")
    places, temperatures = map(
        np.concatenate, zip(*map(example["readings"], range(5)), strict=True)
    )
    fit = np.linalg.lstsq(places, temperatures)[0]
    np.testing.assert_allclose(printed, [fit] * 5, rtol=0, atol=5e-5)


def test_the_workers_reach_the_optimum_of_all_their_samples():
    example, printed = run("gradient_descent.py")
    x, labels = map(np.concatenate, zip(*map(example["samples"], range(4)), strict=True))
    signs = np.where(labels, 1, -1)
    best = minimize(lambda p: np.logaddexp(0, -signs * (x @ p[:2] + p[2])).sum(), np.zeros(3))
    np.testing.assert_allclose(printed, [best.x] * 4, rtol=0, atol=5.1e-5)


def test_gradient_tracking_reaches_the_optimum_of_all_the_samples():
    example, printed = run("gradient_tracking.py")
    x, labels = map(np.concatenate, zip(*map(example["samples"], range(5)), strict=True))
    signs, ridge = np.where(labels, 1, -1), example["RIDGE"]
    best = minimize(lambda p: np.logaddexp(0, -signs * (x @ p)).mean() + ridge * p @ p / 2, [0] * 3)
    np.testing.assert_allclose(printed, [best.x] * 5, rtol=0, atol=1e-4)


def test_the_vehicles_end_in_a_regular_pentagon():
    places = run("formation.py")[1] @ [1, 1j]
    pentagon = 10 * np.exp(2j * np.pi * np.arange(5) / 5)
    np.testing.assert_allclose(places - places.mean(), pentagon, rtol=0, atol=1e-3)


def test_the_winner_of_the_study_finds_the_optimum_on_live_processes():
    example, printed = run("study.py")
    drawn = example["problem"](np.random.default_rng(1))
    scales, targets = drawn["scales"][:, 0], drawn["targets"][:, 0]
    best = minimize(lambda x: scales @ (x - targets) ** 2, 0).x[0]
    np.testing.assert_allclose(printed[0, 1:], best, rtol=0, atol=1e-6)
    assert Path("study.pdf").read_bytes().startswith(b"%PDF")


def test_the_stubborn_agent_drags_the_mean_and_not_the_median():
    mean, (lowest, highest) = run("median.py")[1]
    assert min(mean) > 99
    assert 1 <= lowest == highest <= 8


def test_gossip_on_lossy_links_reaches_the_mean():
    np.testing.assert_allclose(run("push_sum_gossip.py")[1], [[13, 13]], rtol=0, atol=5e-5)


def test_triggered_agents_reach_the_mean_with_few_messages():
    (_, always), (error, share) = run("event_triggered.py")[1]
    assert always == 100 and error < 1e-3 and share < 10
