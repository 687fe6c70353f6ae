"""Each file in testdata/ is a story: commands, then `----`, then what the nodes must do and say.

    options agents=3 degree=3   keywords of `join`, for all nodes that start later
    start a b c [keywords]      and then: call, mix, leave, crash (its port refuses) or vanish
    interrupt a                 it leaves because of an error or a signal
    peers a: b c                the addresses that a is given. Nothing need listen there
    start a+b                   one node with two agents
    pause a 12                  for so many seconds
    cut a b | c d [for 5]       both ways; with > in place of |, only from left to right
    drop a>b Decide [3]         the next such frames (one by default). * matches anything
    delay a>b Vote 5 [3]        the same, but they arrive this many seconds late
    on a>b Decide: crash a      run a command just before the next such frame is sent
    heal                        end every drop, delay and on
    tick 10                     let so many seconds pass; the default patience is 10 s

Nothing is random. Every story is also held to the promises. To write a new one, give its commands,
run this test with REWRITE=1, and read what it filled in.
"""

import ast
import logging
import os
import re
from pathlib import Path

import pytest
from stories import Story

from deadbeat.agents.errors import error_of
from deadbeat.agents.membership import events
from deadbeat.agents.notices import Warned
from deadbeat.agents.result import Result

TRANSCRIPTS = sorted(Path(__file__).with_name("testdata").glob("*.txt"))


def in_words(step):
    """How a transcript spells each of the protocol's events."""
    match step:
        case events.Campaigns((counter, _)):
            return f"campaigns with ballot {counter}"
        case events.Promises((counter, _), proposer):
            return f"promises ballot {counter} of {proposer}"
        case events.Accepts((counter, _)):
            return f"accepts ballot {counter}"
        case events.Installs(roster):
            return f"installs roster {roster.epoch}: {roster}"
        case events.Exits(error):
            return f"exits: {error}" if error else "exits"
    return {
        events.SeeksLeader: "seeks a leader",
        events.GivesUpFirstRoster: "gives up its first roster",
        events.WantsToLeave: "wants to leave",
        events.StopsWaitingToLeave: "can wait no longer to leave",
        events.WasSuspended: "was suspended",
    }[type(step)]


class Transcript(Story, logging.Handler):
    def __init__(self):
        Story.__init__(self)
        logging.Handler.__init__(self)
        self.lines = {}
        self.network.on_notice = self.on_notice

    def on_notice(self, host, notice):
        if isinstance(notice, Warned):
            self.note(host.names[0], f"warns: {notice.text}")

    def note(self, name, text):
        self.lines.setdefault(text.split("\n")[0], []).append(name)

    def emit(self, record):
        name, step = record.args
        if not isinstance(step, events.Applies):
            self.note(name, in_words(step))

    def on_result(self, host, call):
        if call is not None:
            outcome = call.outcome
            what = error_of(outcome.failure) if outcome.failure else f"{outcome.values[0, 0]:.4g}"
            over = " ".join(outcome.communicator.roster.names)
            if outcome.inputs:
                weights = Result(None, call, outcome, packed=False).weights
                over = " ".join(f"{name}×{weight:.2f}" for name, weight in weights.items())
            self.note(host.names[0], f"call {call.number} over {over}: {what}")

    def obey(self, line):
        verb, *words = line.split()
        names = [word for word in words if "=" not in word]
        options = {k: ast.literal_eval(v) for k, v in (w.split("=") for w in words if "=" in w)}
        match verb:
            case "options":
                self.options |= options
            case "start" | "call" | "leave" | "interrupt":
                getattr(self, verb)(*names, **options)
            case "peers":
                self.network.peers[words[0][:-1]] = words[1:]
            case "mix":
                self.call(*names, request="mix")
            case "crash" | "vanish":
                for name in names:
                    self.crash(name, silent=verb == "vanish")
            case "pause":
                self.pause(words[0], float(words[1]))
            case "cut":
                left, way, right, time = re.fullmatch(
                    r"cut (.+) ([|>]) (.+?)(?: for (.+))?", line
                ).groups()
                self.cut(left.split(), right.split(), time, "both" if way == "|" else "out")
            case "drop":
                self.drop(*words[0].split(">"), words[1], *map(int, words[2:]))
            case "delay":
                times = int(words[3]) if words[3:] else 1
                self.intercept(*words[0].split(">"), words[1], times, lambda: float(words[2]))
            case "on":
                command = line.partition(": ")[2]
                self.intercept(
                    *words[0].split(">"), words[1][:-1], 1, lambda: self.obey(command) or 0
                )
            case "heal":
                self.network.filters.clear()
            case "tick":
                self.network.wait(float(words[0]))
            case _:
                raise ValueError(f"no such command: {line}")

    def play(self, block):
        commands = block.partition("----")[0].strip()
        for line in commands.split("\n"):
            if not line.startswith("#"):
                self.obey(line)
        lines, self.lines = self.lines, {}
        if "----" not in block:  # setting the scene
            return commands
        said = [f"{' '.join(sorted(names))}: {text}" for text, names in lines.items()]
        return "\n".join([commands, "----", *said])


@pytest.mark.parametrize("path", TRANSCRIPTS, ids=lambda path: path.stem)
def test_transcript(path, caplog, monkeypatch):
    story, expected = Transcript(), path.read_text(encoding="utf-8")
    caplog.set_level(logging.DEBUG, "deadbeat.membership")
    monkeypatch.setattr(logging.getLogger("deadbeat.membership"), "handlers", [story])
    played = "\n\n".join(story.play(block) for block in expected.strip().split("\n\n")) + "\n"
    if os.environ.get("REWRITE"):
        path.write_text(expected := played, encoding="utf-8")
    assert played == expected
    assert not story.broken()
