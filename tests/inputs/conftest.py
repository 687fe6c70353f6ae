import pytest

from deadbeat.wording import _IN_FLAGS


@pytest.fixture(autouse=True)
def on_the_command_line(monkeypatch):
    """That is where files are given, so these tests expect the cures as flags."""
    monkeypatch.setenv(_IN_FLAGS, "1")
