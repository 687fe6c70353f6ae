"""The entries of a study: each is a strategy, perhaps with a program to run on it."""

import json
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import product
from math import prod
from typing import Any, Self, cast

from ..engines.scenario import ScenarioOptions
from ..errors import InputError
from ..inputs.arguments import as_list, take
from ..inputs.program import NamedProgram, choose_program
from ..inputs.strategy.channel import ChannelOptions, params_text
from ..inputs.strategy.choice import (
    FILE_ARGUMENTS,
    OWNERS,
    StrategyOptions,
    choose_strategy,
    implied_strategy,
    is_file,
    strategy_name,
    takes,
)
from ..strategies.spec import StrategySpec
from ..wording import option_name
from .analysis import with_degree
from .tables import value_text

MOST_RUNS = 100_000
PROGRAM_OPTIONS = ("vectorized", "engine", "scenario", *ScenarioOptions.__annotations__)
"""The options of a run that a study takes for programs alone."""
ENTRY_KEYS = (
    *("strategy", "label", "program", "vary"),
    *StrategyOptions.__annotations__,
    *ChannelOptions.__annotations__,
    *PROGRAM_OPTIONS,
)


@dataclass(frozen=True, eq=False)
class Entry:
    """One line of a study's figure."""

    spec: StrategySpec
    program: NamedProgram | None = None
    params: Mapping[str, Any] = field(default_factory=dict[str, Any])
    varied: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """Those of the params that `vary` set."""
    options: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """Its own channel, and any of `PROGRAM_OPTIONS`."""
    name: str = ""
    """Entries that differ only in `varied` have the same."""

    @property
    def label(self) -> str:
        return ", ".join([self.name, *settings_text(self.varied)])

    @property
    def code(self) -> list[object]:
        """All that may be a function of the user's."""
        function = self.program and self.program.function
        return [getattr(function, "function", function), self.spec.rule, *self.params.values()]

    def with_options(self, shared: Mapping[str, Any]) -> Self:
        """Its own come first."""
        return replace(self, options={**shared, **self.options})

    def spec_in(self, problem: Mapping[str, Any]) -> StrategySpec:
        """The strategy, with those of a problem's params that its rule declares."""
        rule = self.spec.rule
        if rule is None or not (names := problem.keys() & rule.params.keys() - self.params.keys()):
            return self.spec
        params = json.loads(self.spec.params or "{}") | {name: problem[name] for name in names}
        return self.spec.model_copy(update={"params": params_text(params, self.spec.name, rule)})


def program_name(program: NamedProgram) -> str:
    """The function's own name, or its file's if the function is called main."""
    where, _, path = program.name.rpartition(":")
    name = path.rpartition(".")[2]
    return where.removesuffix(".py") if name == "main" and where.endswith(".py") else name


def settings_text(settings: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value_text(value)}" for name, value in settings.items()]


def by_name(keyword: str, given: object) -> dict[str, Any]:
    """An argument that is None, or a dict whose keys are text."""
    found: object = dict[str, Any]() if given is None else given
    if not isinstance(found, Mapping) or not all(isinstance(k, str) for k in cast("Any", found)):
        raise InputError(f"{option_name(keyword)} is a dict of settings by name, not {given!r:.60}")
    return dict(cast("Mapping[str, Any]", found))


def combinations(lists: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(lists, some, strict=True)) for some in product(*lists.values())]


def check_vary(given: object, keyword: str = "vary") -> dict[str, list[Any]]:
    lists = {name: as_list(values) for name, values in by_name(keyword, given).items()}
    for name, values in lists.items():
        if not values:
            raise InputError(f"{option_name(keyword)} has no value for {name}: give at least one")
    if (count := prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(f"{option_name(keyword)} makes {count:,} runs, of at most {MOST_RUNS:,}")
    return lists


def variants(
    entry: Entry, params: Mapping[str, Any], vary: Mapping[str, list[Any]], has_metric: bool
) -> Iterator[Entry]:
    """The entry with the study's params, once for each combination that its own leave open.

    A strategy without a program or a rule has nothing to vary. If a program or a metric reads the
    params too, a rule gets only those that it declares.
    """
    spec = entry.spec
    is_shared = has_metric or entry.program is not None
    declared: Mapping[str, Any] = spec.rule.params if spec.rule else {}
    lists = {
        name: values
        for name, values in vary.items()
        if name not in entry.params
        and (entry.program or name in declared or (spec.rule and not (has_metric and declared)))
    }
    for varied in combinations(lists):
        merged = {**params, **entry.params, **varied}
        if not is_shared:
            for_rule = merged if spec.rule else entry.params
        elif spec.rule and not declared and entry.program is None:
            for_rule = {**entry.params, **varied}
        else:
            for_rule = {name: merged[name] for name in merged if name in declared}
        text = params_text(for_rule, spec.name, spec.rule) or spec.params
        own = spec.model_copy(update={"params": text})
        yield replace(entry, spec=own, params=merged, varied=varied)


def check_used(
    entries: Sequence[Entry], params: Mapping[str, Any], vary: Iterable[str], has_metric: bool
) -> None:
    if params and not (has_metric or any(each.program or each.spec.rule for each in entries)):
        raise unused_option("params")
    for name in vary:
        if not any(name in each.varied for each in entries):
            raise InputError(
                f"{option_name('vary')} sets {name}, which none of these takes: it is for a "
                "program or a rule that has no value of its own for it"
            )


def check_effect(names: Iterable[str], runs: Sequence[tuple[Entry, Hashable, Hashable]]) -> None:
    """Refuse a varied param with which all came out alike, as a misspelt one or an option does.

    Each run is its entry, its other settings, and its result.
    """
    for name in names:
        groups: dict[Hashable, list[Hashable]] = {}
        for entry, settings, result in runs:
            others = tuple(id(value) for key, value in entry.varied.items() if key != name)
            groups.setdefault((entry.name, settings, others), []).append(result)
        compared = [set(results) for results in groups.values() if len(results) > 1]
        if compared and all(len(results) == 1 for results in compared):
            cure = "check that the program reads a param of that name"
            if name in ENTRY_KEYS:
                cure = f"it sets params, so give {option_name(name)} to each entry, or to sweep"
            raise InputError(f"{option_name('vary')} of {name} changes nothing: {cure}")


def varied_names(entries: Iterable[Entry]) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry.varied))


def unused_option(keyword: str) -> InputError:
    return InputError(f"{option_name(keyword)} applies to none of these strategies: leave it out")


def list_entries(
    listed: Any, options: Mapping[str, Any], programs: Any, vary: Any, has_metric: bool
) -> list[Entry]:
    """What `compare` is to compare. Each of the `StrategyOptions` goes to those that take it.

    Each of the `programs` runs on each entry that names no program of its own.
    """
    shared = {key: value for key, value in options.items() if value is not None}
    params, lists = by_name("params", shared.pop("params", None)), check_vary(vary)
    programs = as_list(programs)
    wiring = [key for key in shared if key in OWNERS]
    # Weights imply a graph only if there is nothing else for them to be on.
    wiring = [key for key in wiring if key != "weights"] or wiring
    implied = list(dict.fromkeys(implied_strategy([key]) for key in wiring))
    if not (listed := as_list(listed)):
        listed = (implied or ["debruijn"]) if programs else ["debruijn", *(implied or ["ring"])]
    given = [_as_dict(each) for each in listed]
    given = [
        {"program": program} | own
        for own in given
        for program in ([own["program"]] if "program" in own else programs or [None])
    ]
    if programs and not any(own["program"] is each for own in given for each in programs):
        raise unused_option("program")
    has_metric = has_metric or any(own["program"] is not None for own in given)
    used: set[str] = set()
    bases = [_entry(own, shared, implied, used) for own in given]
    if "hints" in shared.keys() - used:
        choose_strategy(hints=shared["hints"])  # which refuses them by name, as there is no file
    if unused := shared.keys() - used - {"hints"}:
        raise unused_option(min(unused))
    entries: list[Entry] = []
    for base, name, own in zip(bases, _names(bases, given), given, strict=True):
        own_lists = check_vary(own.get("vary"))
        made = list(variants(replace(base, name=name), params, lists | own_lists, has_metric))
        check_used(made, {}, own_lists, has_metric)
        entries += made
    check_used(entries, params, lists, has_metric)
    return entries


def _as_dict(entry: Any) -> dict[str, Any]:
    if callable(entry) and not isinstance(entry, type):
        return {"program": entry}
    own = dict(cast("Any", entry)) if isinstance(entry, Mapping) else {"strategy": entry}
    for key in own:
        if key not in ENTRY_KEYS:
            close = get_close_matches(str(key), ENTRY_KEYS, 1)
            cure = f"did you mean {close[0]}?" if close else "put a program's settings in params"
            raise InputError(f"an entry takes no {key!r}: {cure}")
    return {key: value for key, value in own.items() if value is not None or key == "program"}


def _entry(
    given: Mapping[str, Any], shared: Mapping[str, Any], implied: list[str], used: set[str]
) -> Entry:
    """`used` gains the names of the shared options that this entry takes."""
    rest = dict(given)
    own, strategy = take(rest, StrategyOptions), rest.pop("strategy", None)
    params, program = by_name("params", own.pop("params", None)), rest.pop("program")
    if strategy is None and (wiring := [key for key in own if key in OWNERS]):
        strategy = implied_strategy(wiring)
    elif strategy is None and implied and program is not None:
        strategy = implied[0]
    name = strategy_name(strategy) if isinstance(strategy, str) else ""
    taken = {key: shared[key] for key in shared.keys() & OWNERS.keys() if takes(name, key)}
    if "hints" in shared and any(is_file((taken | own).get(key)) for key in FILE_ARGUMENTS):
        taken["hints"] = shared["hints"]
    spec = choose_strategy(strategy, **(taken | own))
    used |= taken.keys() - own.keys()
    if "degree" not in own and spec.degree and not isinstance(strategy, StrategySpec):
        spec = with_degree(spec, shared.get("degree"))
        used.add("degree")
    options = {key: rest[key] for key in rest.keys() - {"label", "vary"}}
    return Entry(spec, None if program is None else choose_program(program), params, {}, options)


def _names(entries: Sequence[Entry], given: Sequence[Mapping[str, Any]]) -> list[str]:
    """The user's labels, or else what tells the entries apart. Names that repeat are numbered."""
    wirings = [each.spec.name.rpartition(":")[2] for each in entries]
    names: list[str] = []
    for entry, wiring, own in zip(entries, wirings, given, strict=True):
        words = [program_name(entry.program)] if entry.program else []
        if not words or len(set(wirings)) > 1:
            words.append(wiring)
        if "weights" in own:
            words.append(str(own["weights"]))
        names.append(str(own.get("label", ", ".join(words))))
    total, seen = Counter(names), Counter[str]()
    for place, name in enumerate(names):
        seen[name] += 1
        if total[name] > 1:
            names[place] = f"{name} ({seen[name]})"
    return names
