"""A strategy as plain data, which can be stored, compared and rebuilt for another N."""

import dataclasses
import json
import pickle
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2s
from math import prod
from typing import Annotated, Any, Self, cast

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    model_validator,
)

from ..errors import InputError
from ..wording import option_name
from .base import Strategy
from .cayley import Cayley, ring, torus
from .channel import Channel
from .complete import Complete
from .coo import CooMatrix
from .custom import Custom, check_rule, rule_name
from .debruijn import DeBruijn
from .exponential import Exponential
from .graph_weights import DEFAULT_WEIGHTS, WEIGHT_RULES, WeightRule
from .imperfect import Imperfect
from .kronecker import Kronecker
from .linear import Explicit
from .radius import FARTHEST, Radius
from .rule import Rule
from .subgraph import check_connected, induced, nodes_of
from .switching import Switching
from .time_invariant import TimeInvariant
from .tree import Tree

DEFAULT_DEGREE = 3
MOST_AGENTS = 2**31 - 1

BY_DEGREE = {"debruijn": DeBruijn, "exponential": Exponential, "ring": ring, "torus": torus}
_BY_SIZE = {"lti": TimeInvariant, "complete": Complete}
_FIELDS: dict[str, set[str]] = {
    **{name: {"degree"} for name in BY_DEGREE},
    **{name: set() for name in _BY_SIZE},
    "kronecker": {"matrix"},
    "cayley": {"group", "generators", "weights"},
    "matrix": {"matrix", "later"},
    "graph": {"matrix", "later", "weighting"},
    "tree": {"matrix"},
    "radius": {"radius", "weighting"},
}
NAMES = tuple(_FIELDS)

_Whole = Annotated[int, Field(strict=True, ge=-MOST_AGENTS, le=MOST_AGENTS)]
_Weight = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e100, le=1e100)]


class MatrixSpec(BaseModel):
    """The non-zero entries of a square matrix, in row-major order."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    size: Annotated[_Whole, Field(ge=1, le=10**7)]
    rows: tuple[_Whole, ...] = Field(repr=False)
    columns: tuple[_Whole, ...] = Field(repr=False)
    values: tuple[_Weight, ...] = Field(repr=False)

    @classmethod
    def of(cls, matrix: CooMatrix) -> Self:
        rows, columns, values = (
            matrix.rows.tolist(),
            matrix.columns.tolist(),
            matrix.values.tolist(),
        )
        return cls(size=matrix.size, rows=rows, columns=columns, values=values)

    def entries(self) -> CooMatrix:
        rows, columns = np.array(self.rows, np.int64), np.array(self.columns, np.int64)
        return CooMatrix(self.size, rows, columns, np.array(self.values, np.float64))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.rows) == len(self.columns) == len(self.values):
            raise ValueError("a matrix needs a row and a column for each value")
        if not self.values or not all(self.values):
            raise ValueError("a matrix needs at least one weight, and lists no zeros")
        matrix = self.entries()
        indices = np.append(matrix.rows, matrix.columns)
        if indices.min() < 0 or indices.max() >= self.size:
            raise ValueError(f"an entry lies outside the {self.size}×{self.size} matrix")
        if np.any(np.diff(matrix.rows * self.size + matrix.columns) <= 0):
            raise ValueError("a matrix lists each entry once, in row-major order")
        return self


@dataclasses.dataclass(frozen=True)
class NodeNames:
    """The user's names for a matrix's rows. A record keeps them in its header.

    They do not change the strategy, so specs that differ in nothing else are equal.
    """

    names: tuple[str, ...] | None = dataclasses.field(default=None, compare=False)


class StrategySpec(BaseModel):
    """Everything that defines a strategy, except the number of agents.

    `matrix` is the base of `kronecker`, or the weights of `matrix`, `graph` and `tree`. `cayley`
    without a `group` is on Z_N. A user's class is in `rule`, which no dump holds: a spec from a
    record or the network knows the class by name only, and never imports it. Nor does a dump hold
    `seed`, which a record keeps in its header.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(default="debruijn", max_length=500)
    degree: _Whole | None = None
    matrix: MatrixSpec | None = None
    group: tuple[_Whole, ...] | None = None
    generators: tuple[tuple[_Whole, ...], ...] | None = None
    weights: tuple[_Weight, ...] | None = None
    rule: type[Rule] | None = Field(default=None, exclude=True, repr=False)
    later: tuple[MatrixSpec, ...] | None = None
    """For a switching topology, the matrices that follow `matrix`."""
    weighting: str | None = None
    """The rule for the weights of `graph` or `radius`, unless that is the default."""
    radius: Annotated[float, Field(ge=1 / FARTHEST, le=FARTHEST)] | None = None
    params: str | None = None
    """A user's rule's settings, as a JSON object."""
    channel: Channel | None = None
    seed: int = Field(default=0, exclude=True)
    nodes: NodeNames = Field(default=NodeNames(), exclude=True, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_degree(cls, data: Any) -> Any:
        """So that leaving out the default degree and giving it make equal specs."""
        if not isinstance(data, dict):
            return data
        fields = cast("dict[str, Any]", data)
        if fields.get("degree") is None and fields.get("name", "debruijn") in tuple(BY_DEGREE):
            return fields | {"degree": DEFAULT_DEGREE}
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.name.isprintable() or not (self.is_custom or self.name in NAMES):
            raise ValueError(f"there is no strategy called {self.name!r}")
        allowed = {"degree", "rule", "params"} if self.is_custom else _FIELDS[self.name]
        for field, value in self:
            if value is not None and field not in {"name", "channel", "seed", "nodes", *allowed}:
                raise ValueError(f"strategy {self.name} takes no {field}")
        if self.degree is not None and self.degree < 2:
            raise ValueError(
                f"the degree must be at least 2, not {self.degree}: it counts the agent's own slot"
            )
        if self.rule is not None and rule_name(check_rule(self.rule)) != self.name:
            raise ValueError(f"the class {rule_name(self.rule)} is not {self.name}")
        if "matrix" in allowed and self.matrix is None:
            raise ValueError(f"strategy {self.name} needs a matrix")
        if self.name == "kronecker" and self.matrix and self.matrix.size < 2:
            raise ValueError("a base must be at least 2×2")
        for place, matrix in enumerate(self.later or (), 1):
            if matrix.size != self.agents:
                raise ValueError(
                    f"matrix {place} of the sequence (from 0) is for {matrix.size} agents, but "
                    f"the first is for {self.agents}"
                )
        if self.weighting is not None and self.weighting not in WEIGHT_RULES:
            raise ValueError(f"there are no weights called {self.weighting!r}")
        if self.name == "radius" and self.radius is None:
            raise ValueError(f"strategy radius needs {option_name('radius')}")
        if self.radius is not None and not self.weight_rule.is_local:
            local = " or ".join(name for name, rule in WEIGHT_RULES.items() if rule.is_local)
            raise ValueError(
                f"{self.weighting} weights need a fixed graph: with a radius, use {local}"
            )
        if self.params is not None and not isinstance(json.loads(self.params), dict):
            raise ValueError("a rule's settings must be a JSON object")
        if self.name == "cayley":
            self._check_cayley()
        return self

    def _check_cayley(self) -> None:
        group = (1,) if self.group is None else self.group
        if not 1 <= len(group) <= 31 or min(group) < 1 or prod(group) > MOST_AGENTS:
            raise ValueError(
                f"a group needs sizes of 1 or more, whose product is at most {MOST_AGENTS:,}"
            )
        if not self.generators:
            raise ValueError("strategy cayley needs at least one generator")
        for generator in self.generators:
            if len(generator) != len(group):
                raise ValueError(
                    f"generator ({','.join(map(str, generator))}) needs one number for each factor "
                    f"of the group, which has {len(group)}; for two factors give a group such as "
                    "9x9 and generators such as (0,0),(1,0),(0,1)"
                )
        if self.weights is not None and len(self.weights) != len(self.generators):
            raise ValueError("give a weight for every generator, or for none")
        if self.weights is not None and not any(self.weights):
            raise ValueError("the generators' weights are all zero")

    def __reduce__(self) -> tuple[Any, ...]:
        from .pickling import pack

        return _unpickle, (self.model_dump(), self.rule and pack(self.rule), self.seed)

    @property
    def perfect(self) -> "StrategySpec":
        """The same strategy without the channel."""
        if self.channel is None:
            return self
        seed = self.seed if self.is_custom else 0  # only a rule has its own use for one
        return self.model_copy(update={"channel": None, "seed": seed})

    def seeded(self, seed: int | None) -> "StrategySpec":
        """With the run's seed, if the strategy can use one."""
        if seed is None or not (self.is_custom or self.channel):
            return self
        return self.model_copy(update={"seed": seed})

    @property
    def is_custom(self) -> bool:
        return ":" in self.name

    @property
    def keeps_nodes(self) -> bool:
        """Whether each agent keeps its node of a user's graph while others come and go."""
        return self.name in ("graph", "tree")

    @property
    def weight_rule(self) -> WeightRule:
        return WEIGHT_RULES[self.weighting or DEFAULT_WEIGHTS]

    def matrices(self) -> list[CooMatrix]:
        """`matrix`, and those that follow it."""
        return [each.entries() for each in (self.matrix, *(self.later or ())) if each]

    @property
    def can_build(self) -> bool:
        """False for a user's class that is known by name only, as it is in a record."""
        return not self.is_custom or self.rule is not None

    @property
    def agents(self) -> int | None:
        """The only number of agents that this strategy runs on, if it fixes one."""
        if self.matrix and self.name != "kronecker":
            return self.matrix.size
        return prod(self.group) if self.group else None

    @property
    def summary(self) -> str:
        """A short text that two specs share only if their dumps are equal."""
        parts = [self.name]
        if self.degree is not None:
            parts.append(f"degree {self.degree}")
        if self.group:
            parts.append("group " + "x".join(map(str, self.group)))
        if self.matrix:
            parts.append(f"{self.matrix.size}x{self.matrix.size}")
        if self.radius:
            parts.append(repr(self.radius))
        if self.weighting:
            parts.append(self.weighting)
        if self.matrix or self.generators:
            digest = blake2s(repr(self.model_dump()).encode(), digest_size=6).hexdigest()
            parts.append(f"weights {digest}")
        if self.params:
            parts.append(f"params {blake2s(self.params.encode(), digest_size=6).hexdigest()}")
        if self.channel:
            parts.append(self.channel.summary)
        return ", ".join(parts)

    def among(self, names: Sequence[str], founders: Sequence[str]) -> "StrategySpec":
        """The strategy for one roster. In a graph, agents keep their nodes as others come and go.

        `founders` are the names of the first roster. Both lists are in index order.
        """
        if not self.keeps_nodes or self.matrix is None:
            return self
        nodes = nodes_of(names, founders, self.matrix.size)
        if nodes == list(range(self.matrix.size)):
            return self
        graphs, rule = [induced(graph, nodes) for graph in self.matrices()], self.weight_rule
        check_connected(graphs, rule, names)
        if len(nodes) < self.matrix.size:  # and otherwise only their order has changed
            rule = WEIGHT_RULES[rule.among_fewer] if rule.among_fewer else rule
            graphs = [rule.weigh(graph) for graph in graphs]
        return self.model_copy(update=matrix_fields(graphs))

    def build(self, agents: int) -> Strategy:
        """The strategy for this many agents. Raises InputError if there is none."""
        return _build(self, int(agents))  # pyright: ignore[reportArgumentType]

    def build_on_channel(self, agents: int) -> Imperfect:
        """`build`, for a caller that needs the channel's own methods."""
        return Imperfect(self.perfect.build(agents), self.channel or Channel(), self.seed)


def matrix_fields(matrices: Sequence[CooMatrix]) -> dict[str, Any]:
    """The fields of a spec that hold these matrices, which take turns."""
    first, *later = map(MatrixSpec.of, matrices)
    return {"matrix": first, "later": tuple(later) or None}


def _unpickle(fields: dict[str, Any], rule: bytes | None, seed: int) -> StrategySpec:
    return StrategySpec(**fields, rule=pickle.loads(rule) if rule else None, seed=seed)


@lru_cache(maxsize=8)
def _build(spec: StrategySpec, agents: int) -> Strategy:
    if not 1 <= agents <= MOST_AGENTS:
        raise InputError(
            f"a swarm needs at least 1 agent and at most {MOST_AGENTS:,}, not {agents}"
        )
    if spec.agents not in (None, agents):
        what = "group" if spec.group else spec.name
        raise InputError(f"this {what} is for exactly {spec.agents} agents, not {agents}")
    if spec.channel is not None:
        return spec.build_on_channel(agents)
    if spec.rule is not None:
        return Custom(spec.rule, agents, spec.degree, spec.params, spec.seed)
    if spec.is_custom:
        raise InputError(
            f"strategy {spec.name} is a user's class, and a name from a record or the network is "
            f"never imported; name the class yourself with {option_name('strategy')}"
        )
    if spec.degree is not None:
        return BY_DEGREE[spec.name](agents, spec.degree)
    if spec.generators:
        return Cayley(spec.name, spec.group or (agents,), spec.generators, spec.weights)
    if spec.radius is not None:
        return Radius(agents, spec.radius, spec.weight_rule)
    if spec.matrix is None:
        return _BY_SIZE[spec.name](agents)
    first, *later = matrices = spec.matrices()
    if spec.name == "kronecker":
        return Kronecker(agents, first)
    if spec.name == "tree":
        return Tree(first)
    strategy = Switching(spec.name, matrices) if later else Explicit(spec.name, first)
    strategy.no_average = spec.weight_rule.no_average
    return strategy
