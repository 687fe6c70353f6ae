"""`params`, `random`, `row`, `time` and `log`, wherever a program runs."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from commands import deadbeat as command
from swarms import swarm_name

import deadbeat
from deadbeat import InputError
from engines import ALL_ENGINES, returns_of

PROGRAM = """
async def main(agent, x):
    agent.log(x=x)
    return agent.params["rate"] * (1 + agent.row) + agent.random.integers(99, size=x.shape)[..., 0]
"""


def simulated(program, agents=3, **options):
    return deadbeat.simulate(range(agents), program=program, engine="array", **options)


@ALL_ENGINES
def test_every_engine_gives_the_same_params_row_and_draws(engine):
    async def main(agent, x):
        return agent.row, agent.params["double"](agent.params["rate"]), agent.random.random()

    params = {"rate": 2, "double": lambda x: 2 * x}
    found = returns_of(engine, main, 3, params=params)
    assert found == list(simulated(main, params=params, seed=1).returns.values())
    assert [each[:2] for each in found] == [(0, 4), (1, 4), (2, 4)]
    assert len({each[2] for each in found}) == 3


def test_a_run_without_a_seed_draws_one_that_repeats_it():
    async def main(agent, x):
        return agent.random.random()

    first, second = simulated(main), simulated(main)
    assert first.returns != second.returns
    assert simulated(main, seed=first.record.header.seed).returns == first.returns


def test_a_missing_param_names_those_there_are_and_arrays_cannot_be_changed():
    async def main(agent, x):
        assert agent.params.get("rat") is None
        if agent.row == 0:
            return agent.params["rat"]
        agent.params["table"][0] = 1

    table = np.zeros(2)
    failures = simulated(main, params={"rate": 1, "table": table}).failures
    assert isinstance(failures["0"], KeyError) and "there are rate, table" in str(failures["0"])
    assert "read-only" in str(failures["1"]) and table.flags.writeable


@pytest.mark.parametrize("engine", ["array", "virtual", "live"])
def test_each_agent_has_its_own_lists_among_the_params(engine):
    async def main(agent, x):
        agent.params["nested"]["seen"].append(agent.row)
        await agent.average(x)
        return agent.params["nested"]["seen"], agent.params["nested"]["tables"][0].flags.writeable

    params = {"nested": {"seen": [], "tables": (np.zeros(2),)}}
    assert returns_of(engine, main, 2, params=params) == [([0], False), ([1], False)]
    assert params["nested"]["seen"] == []


class Lazy(deadbeat.Rule):
    params = {"share": 0.5}  # noqa: RUF012

    def reads_from(self, t):
        return [1 - self.index]

    def update(self, t, inbox):
        return self.position + self.params["share"] * (inbox[0] - self.position)


def test_a_rule_beside_a_program_gets_the_params_that_it_names():
    async def main(agent, x):
        return sorted(agent.params)

    run = simulated(main, 2, strategy=Lazy, params={"share": 0.25, "gradient": np.sin})
    assert run.returns["0"] == ["gradient", "share"]
    assert json.loads(run.record.setup.strategy.params) == {"share": 0.25}


@pytest.mark.parametrize("engine", ["virtual", "live"])
def test_a_newcomer_keeps_its_row_and_the_swarms_time(engine):
    async def main(agent, x):
        began = agent.time
        while agent.agents < 3 or agent.last is None or agent.last.agents < 3:
            await agent.max(x)
            await asyncio.sleep(0.05)
        return agent.row, began

    run = deadbeat.simulate(range(3), program=main, engine=engine, joins=["0@2s"], seed=1)
    assert [row for row, _ in run.returns.values()] == [0, 1, 2]
    assert run.returns["0"][1] > run.returns["1"][1]


@pytest.mark.parametrize(
    ("draw", "text"),
    [
        (lambda random: random.normal(), "a row for each of this process's 3 agents"),
        (lambda random: random.normal(size=(2, 3)), "a row for each of this process's 3 agents"),
        (lambda random: random.permutation(3), "loop over agent.random"),
    ],
)
def test_a_vectorized_draw_needs_a_row_for_each_agent(draw, text):
    async def main(agent, x):
        draw(agent.random)

    assert text in str(simulated(main, vectorized=True).failures["2"])


@pytest.mark.parametrize(
    ("value", "text"), [("text", "only numbers"), (1j, "complex"), ([1, 2], "a row for each")]
)
def test_a_log_refuses_what_it_cannot_keep(value, text):
    async def main(agent, x):
        with pytest.raises(InputError, match=text):
            agent.log(v=value)
        agent.log(v=np.inf, x=x)
        x += 1

    run = simulated(main, vectorized=True)
    assert not run.problems and run.logged("v").tolist() == [[np.inf] * 3]
    assert run.logged("x").tolist() == [[[0], [1], [2]]]


def test_a_flat_exchange_has_the_entries_of_the_dicts():
    async def main(agent, x):
        value = {"x": x, "n": 2**60 + agent.row}
        rows, senders, values = await agent.exchange(value, flat=True)
        by_name = await agent.exchange(value)
        assert [str(sender) for sender in senders] == list(by_name) and not rows.any()
        assert values["n"].tolist() == [each["n"] for each in by_name.values()]
        return values["x"].shape

    assert simulated(main, 2, degree=5).returns == {"0": (2, 1), "1": (2, 1)}


def test_the_commands_pass_it_all_on():
    Path("mine.py").write_text(PROGRAM)
    shared = "--program mine.py --vectorized --param rate=100 --seed 4 --agents 3 --json"
    lines = [
        f"run {shared} --engine array",
        f"run {shared} --processes 2",
        f"agent {shared} --count 3 --swarm {swarm_name()}",
    ]
    found = [list(json.loads(command(*line.split()).stdout)["returns"].values()) for line in lines]
    assert found[0] == found[1] == found[2]
    assert [value // 100 for value in found[0]] == [1, 2, 3]
