"""A bad value is blamed on where it came from: the flag, or the environment variable."""

import pytest
from commands import deadbeat


@pytest.mark.parametrize(
    ("command", "variable", "value", "words"),
    [
        ("run", "DEADBEAT_AGENTS", "x", "Invalid value for DEADBEAT_AGENTS"),
        ("run", "DEADBEAT_AGENTS", "-1", "DEADBEAT_AGENTS must be at least 1"),
        ("analyze", "DEADBEAT_DROP", "2", "DEADBEAT_DROP should be"),
        ("sweep", "DEADBEAT_SEED", "5..1", "DEADBEAT_SEED takes a list"),
        ("run", "DEADBEAT_ENGINE", "steam", "(DEADBEAT_ENGINE sets --engine)"),
        ("run", "DEADBEAT_POSITIONS", "absent.csv", "DEADBEAT_POSITIONS"),
    ],
)
def test_a_variable_is_named(command, variable, value, words):
    assert words in deadbeat(command, env={variable: value}, status=2).stderr


@pytest.mark.parametrize("value", ["x", "-1"])
def test_variables_that_are_overridden_or_sound_are_not_named(value):
    env = {"DEADBEAT_AGENTS": "9", "DEADBEAT_ENGINE": "array"}
    error = deadbeat("run", "--agents", value, env=env, status=2).stderr
    assert "--agents" in error
    assert "DEADBEAT" not in error
