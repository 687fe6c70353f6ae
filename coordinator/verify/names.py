"""Agents' names in sentences."""

from collections.abc import Sequence

_MOST_NAMED = 12


def listed(names: Sequence[str]) -> str:
    """Cut short if there are many."""
    shown = ", ".join(names[:_MOST_NAMED])
    return shown if len(names) <= _MOST_NAMED else f"{shown} and {len(names) - _MOST_NAMED:,} more"


def agents_named(names: Sequence[str]) -> str:
    """Such as "agent 4" or "agents 1, 3"."""
    return f"{'agent' if len(names) == 1 else 'agents'} {listed(names)}"
