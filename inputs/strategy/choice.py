"""Turns a user's arguments into a `StrategySpec`, for Python and the command line alike."""

import os
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NotRequired, TypeAlias, TypedDict, cast

from pydantic import ValidationError

from ...errors import InputError
from ...strategies.custom import check_rule, rule_name
from ...strategies.rule import Rule
from ...strategies.spec import BY_DEGREE, NAMES, StrategySpec, matrix_fields
from ...wording import option_name
from ..arguments import whole_number
from .channel import params_text
from .weights import radius_fields

if TYPE_CHECKING:
    from ..formats.hints import Hints

StrategyLike: TypeAlias = str | type[Rule] | StrategySpec | None
MatrixLike: TypeAlias = Any
"""A path, a NumPy array or nested lists, a SciPy sparse matrix, or a NetworkX graph."""
HintsLike: TypeAlias = "Hints | Mapping[str, Any] | None"
"""How to read a file, such as {"delimiter": ";"}."""
GroupLike: TypeAlias = str | int | Sequence[int]
GeneratorsLike: TypeAlias = str | Sequence[int | Sequence[int]] | Mapping[Any, float]

FILE_ARGUMENTS = ("base", "matrix", "graph")
OWNERS = {
    "base": "kronecker",
    "matrix": "matrix",
    "graph": "graph",
    "group": "cayley",
    "generators": "cayley",
    "radius": "radius",
    "weights": "graph",
}
"""The strategy that each option implies."""


class StrategyOptions(TypedDict):
    """The keywords of `choose_strategy`, for functions that pass them on."""

    degree: NotRequired[int | None]
    base: NotRequired[MatrixLike]
    matrix: NotRequired[MatrixLike]
    graph: NotRequired[MatrixLike]
    radius: NotRequired[float | None]
    weights: NotRequired[str | None]
    group: NotRequired[GroupLike | None]
    generators: NotRequired[GeneratorsLike | None]
    params: NotRequired[Mapping[str, Any] | None]
    hints: NotRequired[HintsLike]


def choose_strategy(
    strategy: StrategyLike = None,
    *,
    degree: int | None = None,
    base: MatrixLike = None,
    matrix: MatrixLike = None,
    graph: MatrixLike = None,
    radius: float | None = None,
    weights: str | None = None,
    group: GroupLike | None = None,
    generators: GeneratorsLike | None = None,
    params: Mapping[str, Any] | None = None,
    hints: HintsLike = None,
) -> StrategySpec:
    """The spec for a name, "module:Class", "file.py:Class", a `Rule` subclass or a spec.

    Without a strategy, the other arguments imply one (`base` means kronecker), or else it is
    debruijn. An argument that does not apply is refused. `hints` say how to read a file.
    """
    arguments = dict(
        zip(OWNERS, (base, matrix, graph, group, generators, radius, weights), strict=True)
    )
    given = [name for name, value in arguments.items() if value is not None]
    if hints is not None:
        hints = _checked_hints(hints, any(is_file(arguments[name]) for name in FILE_ARGUMENTS))
    if isinstance(strategy, StrategySpec):
        if params:
            given.append("params")
        if given or degree not in (None, strategy.degree):
            raise InputError(f"{(given or ['degree'])[0]} cannot change a finished StrategySpec")
        return strategy
    name, rule = _resolve(strategy, given)
    for argument in given:
        if not takes(name, argument):
            raise InputError(
                f"{option_name(argument)} is for strategy {OWNERS[argument]}, not {name}: "
                "leave one out"
            )
    if degree is not None and not (rule.degree if rule else name in BY_DEGREE):
        reason = "the class sets no default `degree`" if rule else "its weights fix the degree"
        raise InputError(
            f"{option_name('degree')} does not apply to strategy {name}, as {reason}: leave it out"
        )
    degree = whole_number("degree", degree, 2) or (rule.degree if rule else None) or None
    fields: dict[str, Any] = {"name": name, "degree": degree, "rule": rule}
    fields["params"] = params_text(params, name, rule)
    try:
        if name == "cayley":
            from .cayley import cayley_fields

            fields |= cayley_fields(group, generators)
        elif name == "radius":
            fields |= radius_fields(radius, weights)
        elif argument := next((each for each in FILE_ARGUMENTS if takes(name, each)), None):
            if argument not in given:
                needs = f"needs {option_name(argument)}"
                if strategy is None:
                    raise InputError(f"{option_name('weights')} {needs} or {option_name('radius')}")
                raise InputError(f"strategy {name} {needs}")
            fields |= _read_fields(name, arguments[argument], weights, hints)
        return StrategySpec(**fields)
    except ValidationError as error:
        raise InputError(_first_problem(error)) from None


def takes(name: str | None, option: str) -> bool:
    """Whether a strategy takes one of the options in OWNERS."""
    return OWNERS[option] == name or (name, option) in (("tree", "graph"), ("radius", "weights"))


def implied_strategy(options: Iterable[str]) -> str:
    """The strategy that is meant if none is named, and these options are given."""
    given = set(options)
    return next((owner for option, owner in OWNERS.items() if option in given), "debruijn")


def _read_fields(
    name: str, source: MatrixLike, weights: object, hints: "Hints | None"
) -> dict[str, Any]:
    from ..graphs.arguments import matrix_entries, matrix_sequence
    from .graph import graph_fields

    if name == "kronecker":
        return matrix_fields([matrix_entries(source, "base", hints)])
    if name == "matrix":
        matrices, nodes = matrix_sequence(source, "matrix", hints)
        return matrix_fields(matrices) | {"nodes": nodes}
    return graph_fields(name, source, weights, hints)


def is_file(argument: object) -> bool:
    """Whether a matrix argument is a path, or a list with one in it."""
    parts = cast("Sequence[object]", argument) if isinstance(argument, list | tuple) else [argument]
    return any(isinstance(part, str | os.PathLike) for part in parts)


def is_rule(strategy: object) -> bool:
    """Whether a strategy argument names a user's class."""
    if isinstance(strategy, StrategySpec):
        return strategy.is_custom
    return isinstance(strategy, type) or (isinstance(strategy, str) and ":" in strategy)


def _checked_hints(given: "Hints | Mapping[str, Any]", has_file: bool) -> "Hints":
    from ..formats.hints import Hints

    try:
        hints = Hints.model_validate(given)
    except ValidationError:
        known = ", ".join(Hints.model_fields)
        raise InputError(f"hints is a dict of text by name ({known}), not {given!r:.80}") from None
    if not has_file and (names := list(hints.model_dump(exclude_none=True))):
        raise InputError(
            f"{option_name(names[0])} says how to read a file, but none was given: leave it out"
        )
    return hints


def strategy_name(text: str) -> str:
    """A name without case or punctuation, so that de-Bruijn is debruijn."""
    return "".join(filter(str.isalnum, text.lower()))


def _resolve(strategy: object, given: list[str]) -> tuple[str, type[Rule] | None]:
    if strategy is None:
        return implied_strategy(given), None
    if isinstance(strategy, str) and ":" in strategy:
        from .rule_import import import_rule

        strategy = import_rule(strategy)
    if not isinstance(strategy, str):
        rule = check_rule(strategy)
        return rule_name(rule), rule
    name = strategy_name(strategy)
    if name in NAMES:
        return name, None
    guess = "".join(f" (did you mean {close}?)" for close in get_close_matches(name, NAMES, 1))
    raise InputError(
        f"there is no strategy called {strategy!r}{guess}: choose {', '.join(NAMES)}, "
        "or your own class as module:Class or file.py:Class"
    )


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["type"] == "value_error":
        return problem["msg"].removeprefix("Value error, ")
    return f"{problem['input']!r:.40} cannot be used in {problem['loc'][0]}: {problem['msg']}"
