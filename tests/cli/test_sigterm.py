"""SIGTERM stops a command wherever it lands."""

from pathlib import Path

from commands import deadbeat

RULE = """
import os, signal, deadbeat

class Stop(deadbeat.Rule):
    def reads_from(self, t):
        return [self.index]

    def update(self, t, inbox):
        os.kill(os.getpid(), signal.SIGTERM)

    def rounds(self):
        return 1
"""


def test_sigterm_inside_a_virtual_agent_is_not_taken_for_its_error():
    Path("stop.py").write_text(RULE)
    options = "--engine", "virtual", "--agents", 2, "--strategy", "stop:Stop"
    assert "error: stopped by signal 15" in deadbeat("run", *options, status=143).stderr
