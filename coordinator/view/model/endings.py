"""What each agent's program returned or raised, as text."""

import json
from dataclasses import dataclass
from itertools import chain, islice

from ....network.protocol.returns import MOST_RETURNED, as_json
from ....wording import one_line, visible
from ...verify.verdict import Verdict
from .plot import MOST_DRAWN

_LONGEST = 300


@dataclass(frozen=True)
class AgentEnding:
    """One agent's returned value as JSON, or its error."""

    name: str
    text: str
    has_raised: bool


def endings(verdict: Verdict) -> tuple[list[AgentEnding], int]:
    """The first few, with errors before values; and how many there are."""
    errors, returns = verdict.program.errors, verdict.program.returns
    if not errors and all(value is None for value in returns.values()):
        return [], 0
    texts = chain(
        ((name, one_line(error), True) for name, error in errors.items()),
        ((name, _as_text(value), False) for name, value in returns.items()),
    )
    listed = [
        AgentEnding(visible(verdict.record.label(name)), text, has_raised)
        for name, text, has_raised in islice(texts, MOST_DRAWN)
    ]
    return listed, len(errors) + len(returns)


def _as_text(value: object) -> str:
    if value is None:
        return "None"
    exact = json.dumps(as_json(value, MOST_RETURNED))
    rounded = json.loads(exact, parse_float=lambda text: float(f"{float(text):.7g}"))
    text = visible(json.dumps(rounded, ensure_ascii=False))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"
