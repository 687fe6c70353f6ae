"""Your algorithm beside two baselines, at three rates on 20 problems; then the winner, live.

    $ python examples/study.py
    Mine, rate=0.3: agent 0 ends at -0.322904; the optimum is -0.322904

Agent i holds the cost Σ scales[i]·(x − targets[i])²/2, and all seek the x with the least sum. The
figure of error against messages goes to study.pdf.
"""

import numpy as np

import deadbeat
from deadbeat.programs import dgd, gradient_tracking


def problem(random):
    scales, targets = random.uniform(0.2, 1.8, (12, 10)), random.normal(size=(12, 10))
    return {"scales": scales, "targets": targets, "best": np.average(targets, 0, scales)}


def gradient(agent, x):
    return agent.params["scales"][agent.row] * (x - agent.params["targets"][agent.row])


def squared_error(logged, params):
    return np.square(logged["x"] - params["best"]).mean()


async def mine(agent, x):  # exact diffusion
    before = x
    for _ in range(agent.params["steps"]):
        adapted = x - agent.params["rate"] * gradient(agent, x)
        corrected, before = adapted + x - before, adapted
        x = (corrected + await agent.mix(corrected)) / 2
        agent.log(x=x)
    return x


if __name__ == "__main__":
    programs = {"Mine": mine, "DGD": dgd, "Tracking": gradient_tracking}
    params = {"gradient": gradient, "steps": 200}
    study = deadbeat.compare(
        [{"label": name, "program": each, "strategy": "ring"} for name, each in programs.items()],
        agents=12, dim=10, trials=20, vectorized=True, params=params,
        problem=problem, vary={"rate": [0.03, 0.1, 0.3]}, metric=squared_error,
    )  # fmt: skip
    study.save("study.pdf", x="messages", force=True)
    best = min(study.strategies, key=lambda entry: entry.final)
    params |= best.varied | problem(np.random.default_rng(1))
    live = {"program": programs[best.name], "params": params, "strategy": "ring", "engine": "live"}
    found = deadbeat.simulate(np.zeros((12, 10)), **live).returns["0"]
    print(f"{best.label}: agent 0 ends at {found[0]:.6f}; the optimum is {params['best'][0]:.6f}")
