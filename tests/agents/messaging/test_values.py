"""A value arrives exactly as it was sent, or is refused by name."""

import collections

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from deadbeat import InputError, SwarmError
from deadbeat.agents.messaging.values import Encoder, decode

encode = Encoder().encode

DTYPES = st.one_of(
    arrays.boolean_dtypes(),
    arrays.integer_dtypes(),
    arrays.unsigned_integer_dtypes(),
    arrays.floating_dtypes(),
    arrays.complex_number_dtypes(),
)
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
KEYS = st.one_of(
    st.none(), st.integers(), st.text(st.characters()), st.binary(), st.tuples(st.integers())
)
LEAVES = st.one_of(
    KEYS,
    st.booleans(),
    st.integers(-(2**200), 2**200),
    st.floats(),
    st.complex_numbers(),
    ARRAYS,
    ARRAYS.map(lambda array: array.T),
    DTYPES.flatmap(arrays.from_dtype),
)
VALUES = st.recursive(
    LEAVES,
    lambda parts: st.lists(parts) | st.lists(parts).map(tuple) | st.dictionaries(KEYS, parts),
    max_leaves=8,
)


def exactly(value):
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return [(exactly(key), exactly(part)) for key, part in value.items()]
    if isinstance(value, list | tuple):
        return type(value), [exactly(part) for part in value]
    return type(value), repr(value)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(VALUES)
def test_every_supported_value_comes_back_with_its_types_and_bits(value):
    assert exactly(decode(encode(value))) == exactly(value)


def test_subclasses_arrive_as_the_plain_type_and_arrays_can_be_written_to():
    point = collections.namedtuple("point", "x y")
    got = decode(encode(collections.OrderedDict(a=point(np.str_("b"), np.ones(2)))))
    assert exactly(got) == exactly({"a": ("b", np.ones(2))})
    assert got["a"][1].flags.writeable


def test_what_would_not_arrive_as_it_is_is_refused():
    loop = []
    loop.append((loop,))
    for value, cause in (
        ({1, 2}, "a set cannot be sent"),
        (print, "cannot be sent"),
        (np.array(["a"]), "an array of <U1"),
        (np.array([None]), "an array of object"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
        (scipy.sparse.eye_array(2), "sparse"),
        (pd.Series([1.0]), "would lose its labels"),
        (loop, "contain itself"),
    ):
        with pytest.raises(InputError, match=cause):
            encode({"inside": [value]})


def test_a_damaged_payload_is_an_error_that_says_so():
    whole = encode([np.ones(3), (1, 2j)])
    for payload in whole[:-1], whole + b"\0", whole.replace(b"<f8", b"|O8"):
        with pytest.raises(SwarmError, match="cannot be read"):
            decode(payload)
