"""The keywords that put a strategy on an imperfect channel, or give a user's rule its settings."""

import json
from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from ...errors import InputError
from ...strategies.channel import Channel
from ...strategies.rule import Rule
from ...strategies.spec import StrategySpec
from ...wording import option_name


class ChannelOptions(TypedDict):
    """The fields of `Channel`, for functions that take them as keywords."""

    drop: NotRequired[float | None]
    noise: NotRequired[float | None]
    quantize: NotRequired[float | None]
    lag: NotRequired[int | None]
    step: NotRequired[float | None]
    rounds: NotRequired[int | None]


def choose_channel(**given: Any) -> Channel | None:
    """None if no option is given."""
    for name, value in given.items():
        if isinstance(value, bool | np.bool_ | str):
            raise InputError(f"{option_name(name)} must be a number, not {value!r}")
    channel = Channel.of(**given)
    return None if channel == Channel() else channel


def on_channel(spec: StrategySpec, channel: Channel | None, seed: int | None) -> StrategySpec:
    """The strategy as one run uses it. A channel that changes nothing is left out."""
    if channel and channel.step and spec.is_custom:
        raise InputError(
            f"{option_name('step')} needs a strategy with weights, and {spec.name} is a rule in "
            f"code: let its update move part of the way, by a setting in {option_name('params')}"
        )
    if channel and (channel.changes_values or channel.rounds is not None):
        spec = spec.model_copy(update={"channel": channel})
    return spec.seeded(seed)


def params_text(params: object, name: str, rule: type[Rule] | None) -> str | None:
    """A rule's settings as JSON, in which form they are recorded and sent to its agents."""
    option = option_name("params")
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"{option} is a dict of settings by name, not {params!r:.60}")
    if not (given := cast("Mapping[Any, Any] | None", params)):
        return None
    if rule is None:
        raise InputError(f"{option} is for a rule of your own, not strategy {name}: leave it out")
    known: object = rule.params
    if not isinstance(known, Mapping):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f"{name}.params must be a dict of defaults, not {known!r:.60}")
    for key in given:
        if not isinstance(key, str):
            raise InputError(f"the names in {option} must be text, not {key!r:.60}")
        if known and key not in known:
            raise InputError(f"{name} has no setting {key!r}: it has {', '.join(map(str, known))}")
    try:
        return json.dumps(dict(sorted(given.items())), default=_plain)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{option} is kept in the record, so it takes only numbers, text, lists and dicts: "
            f"{error}"
        ) from None


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"it holds a {type(value).__name__}")
    return value.tolist()
