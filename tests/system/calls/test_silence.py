"""`exchange(None)`: an agent that says nothing is left out, and still hears its neighbours."""

import numpy as np
import pytest

import deadbeat
from engines import ALL_ENGINES, returns_of

SIMULATED = pytest.mark.parametrize("engine", ["array", "virtual"])
FORMS = {
    "number": lambda row: float(row),
    "vector": lambda row: np.full(3, row, np.float32),
    "matrix": lambda row: np.full((3, 2), float(row)),
}


def speaks(row, step):
    return (row + step) % 3 > 0 and step != 4


async def by_turns(agent, x):
    heard = []
    for step in range(6):
        row = int(np.min(agent.row))
        heard.append(await agent.exchange(x + step if speaks(row, step) else None, stream="x"))
    await agent.average(x)
    return heard


def expected(row, agents):
    near = [(row + offset) % agents for offset in (-1, 0, 1)]
    return [{str(j): [j + step] for j in near if speaks(j, step)} for step in range(6)]


@ALL_ENGINES
def test_readers_get_the_values_of_those_that_speak(engine):
    found = returns_of(engine, by_turns, 4, strategy="ring")
    np.testing.assert_equal(found, [expected(row, 4) for row in range(4)])


@pytest.mark.parametrize("how", [{"engine": "array"}, {"engine": "virtual"}, {"loss": 0.2}])
def test_silence_is_control_and_saves_data(how):
    run = deadbeat.simulate(range(5), program=by_turns, strategy="complete", seed=3, **how)
    spoken = sum(speaks(row, step) for row in range(5) for step in range(6))
    assert not run.problems and run.messages.data == 4 * (spoken + 5)
    assert run.messages.control_by_kind["silence"] == 4 * (30 - spoken)


@SIMULATED
@pytest.mark.parametrize("form", FORMS)
def test_an_agent_that_has_never_spoken_reads_plain_arrays(engine, form):
    async def main(agent, x):
        return await agent.exchange(FORMS[form](agent.row) if agent.row else None)

    heard = returns_of(engine, main, 3, strategy="ring")[0]
    np.testing.assert_equal(heard, {str(row): FORMS[form](row) for row in (1, 2)})
    assert np.asarray(heard["1"]).dtype == np.asarray(FORMS[form](1)).dtype


@SIMULATED
def test_other_forms_are_known_from_the_agents_own_exchange(engine):
    async def main(agent, x):
        value = {"n": 2**60 + agent.row}
        try:
            first = await agent.exchange(value if agent.row else None)
        except deadbeat.MismatchError as error:
            first = str(error)
        await agent.exchange(value)
        return first, await agent.exchange(value if agent.row else None)

    (first, later), (other, _), _ = returns_of(engine, main, 3, strategy="ring")
    assert "pass a value in its first exchange" in first and list(other) != []
    assert later == {"1": {"n": 2**60 + 1}, "2": {"n": 2**60 + 2}}


@SIMULATED
@pytest.mark.parametrize("other", ["mix", "stream"])
def test_silence_does_not_match_another_kind_of_step(engine, other):
    async def main(agent, x):
        with pytest.raises(deadbeat.MismatchError):
            if agent.row:
                await agent.exchange(None)
            else:
                await (agent.mix(x) if other == "mix" else agent.exchange(x, stream="y"))

    assert returns_of(engine, main, 2, strategy="complete") == [None, None]


@SIMULATED
def test_a_vectorized_process_is_silent_as_a_whole(engine):
    async def main(agent, x):
        sizes = []
        for value in None, x, None:
            sizes.append(len((await agent.exchange(value, flat=True)).values) / len(x))
        return sizes

    assert returns_of(engine, main, 4, strategy="ring", vectorized=True) == [[0, 3, 0]] * 4


def test_lag_leaves_no_room_for_silence():
    run = deadbeat.simulate(range(3), program=by_turns, engine="array", lag=1)
    assert "cannot be silent" in str(run.failures["0"])
