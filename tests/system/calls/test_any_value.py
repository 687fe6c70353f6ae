"""Random nested values of every supported type, through every call, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from engines import ALL_ENGINES, returns_of

INTEGERS = ["i1", "u2", "i4", "i8", "u8", "?", int]
FLOATS = ["f2", "f4", "f8", ">f8", float]
COMPLEX = ["c8", "c16", complex]
CALLS = ["average", "weighted", "sum", "min", "max", "mix", "exchange"]
AGENTS = 5


def numbers(random, kind, size, call):
    dtype, selects = np.dtype(kind), call in ("min", "max", "exchange")
    if dtype.kind == "b":
        return random.random(size) < 0.5
    if dtype.kind in "iu":
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        if call == "sum":
            low, high = max(low, -(2**50)), min(high, 2**50)
        values = random.integers(low, high, size, dtype, endpoint=True)
        # Some are as close as can be, at the end of the range.
        return np.where(
            random.random(size) < 0.4, high - random.integers(0, 3, size, dtype), values
        )
    values = random.normal(size=size) * 10.0 ** random.integers(-3, 3)
    if dtype.kind == "c":
        values = values + 1j * random.normal(size=size)
    elif selects:
        values[random.random(size) < 0.2] = random.choice([np.inf, -np.inf])
    return values.astype(dtype)


def value(form, own, call, depth=0):
    """All agents draw the same from `form`, and their numbers and orders from `own`."""
    draw = form.random() if depth < 3 else 1
    if draw < 0.25:
        parts = [(key, value(form, own, call, depth + 1)) for key in ("a", 7, ("b", 1))]
        return dict(parts[at] for at in own.permutation(3))
    if draw < 0.4:  # with None, so that NumPy does not read it as one array
        return [list, tuple][form.integers(2)]([value(form, own, call, depth + 1), None])
    kinds = INTEGERS + FLOATS + ([] if call in ("min", "max") else COMPLEX)
    kind = kinds[form.integers(len(kinds))]
    if kind in (int, float) and call != "sum":  # agents need not agree on these
        kind = [int, float][own.integers(2)]
    shape = [(), (0,), (3,), (2, 2)][form.integers(4)]
    array = numbers(own, kind, int(np.prod(shape)), call).reshape(shape)
    has_labels = form.random() < 0.5
    if not isinstance(kind, str):
        return array.tolist()
    if has_labels and shape == (3,) and kind not in ("f2", ">f8"):
        return pd.Series(array, ["x", 2, "z"]).iloc[own.permutation(3)]
    if has_labels and shape == (2, 2) and kind not in ("f2", ">f8"):
        return pd.DataFrame(array, [5, 6], ["p", "q"]).iloc[own.permutation(2), own.permutation(2)]
    return array


def flat(x, path=()):
    """Each number, as Python's own, by its keys, labels and indices. With its type's precision."""
    if x is None:
        return {path: None}
    if isinstance(x, dict | pd.DataFrame | pd.Series):
        # A Series's own `items` would turn its numbers into Python's, and hide their precision.
        parts = zip(x.index, x.to_numpy(), strict=True) if isinstance(x, pd.Series) else x.items()
    elif isinstance(x, list | tuple) or np.ndim(x):
        parts = enumerate(x)
    else:
        is_single = getattr(x, "dtype", None) in (np.float16, np.float32, np.complex64)
        return {path: (np.asarray(x).item(), 1e-6 if is_single else 1e-14)}
    return {at: n for key, part in parts for at, n in flat(part, (*path, key)).items()}


def inputs_of(case):
    call = CALLS[case % len(CALLS)]
    draws = (
        (np.random.default_rng(case), np.random.default_rng([case, row, 1]))
        for row in range(AGENTS)
    )
    return call, [value(form, own, call) for form, own in draws]


def assert_weighted_sum(found, terms, weights, precision):
    for part in "real", "imag":
        exact = sum(Fraction(getattr(x, part)) * w for x, w in zip(terms, weights, strict=True))
        scale = max(abs(x) for x in terms) * float(sum(weights))
        assert abs(Fraction(getattr(found, part)) - exact) <= precision * scale


def check(call, inputs, row, result):
    given = [flat(x) for x in inputs]
    sources = [(3 * row + slot) % AGENTS for slot in range(3)]
    if call == "exchange":
        assert sorted(result) == sorted(map(str, sources))
        for name, got in result.items():
            numbers_only = (
                {at: n and n[0] for at, n in each.items()} for each in (flat(got), given[int(name)])
            )
            assert next(numbers_only) == next(numbers_only)
        return
    found = flat(result)
    assert found.keys() == given[row].keys()
    weights = {
        "average": [Fraction(1, AGENTS)] * AGENTS,
        "weighted": [Fraction(each, 10) for each in range(AGENTS)],
        "sum": [1] * AGENTS,
        "mix": [Fraction(sources.count(each), 3) for each in range(AGENTS)],
    }
    for at, entry in given[row].items():
        if entry is None:
            assert found[at] is None
            continue
        terms = [each[at][0] for each in given]
        if call in ("min", "max"):
            assert found[at][0] == {"min": min, "max": max}[call](terms)
        else:
            is_exact = call == "sum" and isinstance(entry[0], int)
            assert_weighted_sum(found[at][0], terms, weights[call], 0 if is_exact else entry[1])


@ALL_ENGINES
@pytest.mark.parametrize("first", [0, 140])
def test_every_call_gives_what_exact_arithmetic_does(engine, first):
    cases = [inputs_of(case) for case in range(first, first + 140)]

    async def main(agent, _):
        row, results = int(agent.name), []
        for call, inputs in cases:
            if call == "weighted":
                results.append(await agent.average(inputs[row], weight=row))
            else:
                results.append(await getattr(agent, call)(inputs[row]))
        return results

    for row, results in enumerate(returns_of(engine, main, AGENTS)):
        for (call, inputs), result in zip(cases, results, strict=True):
            check(call, inputs, row, result)
