"""Budgets: what an agent, or the swarm, may send in a whole run or in any one second.

Unlike a limit, a budget stops nothing. It is a question that the verdict asks of a record.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, cast

from ..errors import InputError
from ..wording import option_name

SWARM = "swarm_"
"""Before the name of a budget, this makes it one for all agents together."""


class BudgetRule(NamedTuple):
    """What a budget counts."""

    in_bytes: bool
    with_control: bool
    per_second: bool = False


_RULES = {
    "messages": BudgetRule(False, False),
    "bytes": BudgetRule(True, False),
    "all_messages": BudgetRule(False, True),
    "all_bytes": BudgetRule(True, True),
    "messages_per_second": BudgetRule(False, True, True),
    "bytes_per_second": BudgetRule(True, True, True),
}


def rule_of(name: str) -> BudgetRule:
    return _RULES[name.removeprefix(SWARM)]


def read_budget(given: object, engine: str = "") -> dict[str, int]:
    """From a mapping, or from texts such as "messages=100". Refuses what `engine` cannot check."""
    if isinstance(given, str):
        given = given.split()
    pairs: list[tuple[Any, ...]] = []
    if isinstance(given, Mapping):
        pairs = list(cast("Mapping[Any, Any]", given).items())
    elif isinstance(given, list | tuple):
        items = (item for text in cast("list[object]", given) for item in str(text).split())
        pairs = [item.partition("=")[::2] for item in items]
    elif given is not None:
        raise InputError(f'{option_name("budget")} must be a dict, such as {{"messages": 100}}')
    budget: dict[str, int] = {}
    for key, value in pairs:
        name = str(key).replace("-", "_")
        if name.removeprefix(SWARM) not in _RULES:
            raise InputError(
                f"there is no budget called {key!r}: choose {', '.join(_RULES)}, or for all "
                f"agents together one of those after {SWARM}"
            )
        if name in budget:
            raise InputError(f"the budget {name} is given twice")
        if str(value).lower() != "none":
            budget[name] = _amount(name, value)
        if name in budget and engine == "array" and rule_of(name).with_control:
            raise InputError(
                f"the budget {name} counts control messages, which the array engine leaves out: "
                f"make the run with {option_name('engine', 'virtual')}"
            )
    return budget


def _amount(name: str, value: object) -> int:
    try:
        number = float(value) if isinstance(value, str | Real) else -1.0
    except (ValueError, OverflowError):
        number = -1.0
    if isinstance(value, bool) or not (0 <= number < 2**63 and number.is_integer()):
        raise InputError(f"the budget {name} must be a whole number, 0 or more, not {value!r}")
    return int(number)
