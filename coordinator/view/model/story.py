"""Several rosters as one story: the attempts at one call, or one track of a program.

Each roster's part is drawn after the one before, on one axis. Indices change from part to part, so
agents are followed by name, and each keeps its place in the drawing of the network.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....strategies.base import Floats, Ints, Strategy
from ....wording import visible
from ...record.roster import RosterRecord
from ...verify.verdict import Verdict
from .layout import by_distances, by_positions, map_view, on_ring
from .motion import cluster_colours, moving_places
from .plot import Absentee, AttemptPlotData, Scene
from .timeline import change_between, why_gone

_MOST_LAID_OUT, _MOST_ABSENT, _MOST_MATRICES = 50_000, 40, 16


class Part(NamedTuple):
    """One roster's share of a story. `names` and `starts` cover all its agents, by index."""

    plot: AttemptPlotData
    roster: RosterRecord
    names: list[str]
    starts: Floats
    places: Floats | None = None
    """(times, agents, coordinates), if the agents move."""
    clusters: Ints | None = None
    """(times, agents), with a radius: the number of each one's group, or -1 if it has no place."""


def tell(
    verdict: Verdict, parts: Sequence[Part], key: str, title: str, *, is_over: bool
) -> list[AttemptPlotData]:
    """The parts' plots, with what ties them together."""
    slots, count = _slots(parts)
    moving = [part.places for part in parts if part.places is not None]
    titles = verdict.record.header.columns or ()
    moving = moving and moving_places(moving, slots, count, titles)
    layout, places = ("moving", moving[-1][-1]) if moving else _layout(verdict, parts, slots, count)
    clusters = [part.clusters for part in parts if part.clusters is not None]
    colours = clusters and cluster_colours(clusters, slots)

    def at(some: Ints) -> list[list[float]]:
        return (on_ring(some, count) if places is None else places[some]).round(4).tolist()

    def scene(number: int, time: int) -> Scene:
        plot = parts[number].plot
        drawn = _with_sources(plot, [plot.wirings[plot.wiring_of[time]]])
        where = moving[number][time, slots[number][drawn]].round(3).tolist()
        if not clusters:
            return Scene(dict(zip(drawn, where, strict=True)), None, None)
        groups, shades = clusters[number][time], colours[number][time, plot.indices].tolist()
        return Scene(dict(zip(drawn, where, strict=True)), shades, len(set(groups.tolist()) - {-1}))

    plots: list[AttemptPlotData] = []
    absent: dict[int, Absentee] = {}
    for number, (plot, roster, names, *_) in enumerate(parts):
        change = ""
        if number:
            old = parts[number - 1]
            change = change_between(verdict, old.roster, roster, is_over=is_over)
            gone = [node for node in old.roster.indices if node not in roster.indices]
            for node in gone if is_over or roster.is_whole else ():
                for index in old.roster.indices[node][:_MOST_ABSENT].tolist():
                    slot, name = slots[number - 1][[index]], visible(old.names[int(index)])
                    absent[int(slot[0])] = Absentee(name, why_gone(verdict, node), at(slot)[0])
            absent = {slot: who for slot, who in absent.items() if slot not in slots[number]}
        drawn = _with_sources(plot, plot.wirings)
        plots.append(
            replace(
                plot,
                story=key,
                title=title,
                change=change,
                layout=layout,
                layout_note=_layout_note(layout, parts[number], titles),
                scenes=[scene(number, time) for time in range(len(plot.rounds)) if moving],
                places=dict(zip(drawn, at(slots[number][drawn]), strict=True)),
                labels={index: visible(names[index]) or f"#{index}" for index in drawn},
                absent=[absent[slot] for slot in sorted(list(absent)[-_MOST_ABSENT:])],
                is_one_way=_is_one_way(verdict.strategy(roster), plot),
            )
        )
    return plots


def _with_sources(plot: AttemptPlotData, wirings: list[list[list[int]]]) -> list[int]:
    sources = {source for wiring in wirings for each in wiring for source in each}
    return sorted(sources.union(plot.indices.tolist()))


def _layout_note(layout: str, part: Part, titles: Sequence[str]) -> str:
    """A reader will take a drawing of agents for a map, unless told otherwise."""
    if layout in ("ring", "graph"):
        how = "on a ring by index" if layout == "ring" else "by their links"
        return f"Agents are placed {how}" + (", not where they are" if part.plot.width > 1 else "")
    places = part.starts if part.places is None else part.places[0]
    if places.shape[1] == 1:
        return "Agents move left and right, in a row each"
    is_north_up = len(titles) == places.shape[1] and map_view(titles, places).is_north_up
    where = "are" if layout == "moving" else "started"
    return f"Agents are drawn where they {where}" + (", with north up" if is_north_up else "")


def _slots(parts: Sequence[Part]) -> tuple[list[Ints], int]:
    """For each part, the places of its agents among all that ever took part; and how many did."""
    if len(parts) == 1:
        return [np.arange(parts[0].roster.size)], parts[0].roster.size
    ranks: dict[tuple[str, int], tuple[float, ...]] = {}
    identities: list[list[tuple[str, int]]] = []
    for number, part in enumerate(parts):
        seen: dict[str, int] = {}
        identities.append([])
        before: tuple[float, ...] = ()
        for index, name in enumerate(part.names):
            seen[name] = seen.get(name, -1) + 1
            identities[-1].append(who := (name, seen[name]))
            # A newcomer stands just after the agent with the index before its own.
            rank = (*(before[:1] or [-1]), number, index) if number else (index,)
            before = ranks.setdefault(who, rank)
    order = {who: slot for slot, who in enumerate(sorted(ranks, key=ranks.__getitem__))}
    return [np.array([order[who] for who in each]) for each in identities], len(order)


def _layout(
    verdict: Verdict, parts: Sequence[Part], slots: list[Ints], count: int
) -> tuple[str, Floats | None]:
    """A ring suits wiring that goes by index. A user's own graph has a shape of its own."""
    if not (
        verdict.spec and verdict.spec.matrix and verdict.spec.agents and 2 < count <= _MOST_LAID_OUT
    ):
        return "ring", None
    ends: list[Ints] = []
    starts = np.full((count, parts[0].starts.shape[1]), np.nan)
    for part, ours in reversed(list(zip(parts, slots, strict=True))):
        starts[ours] = part.starts
        if strategy := verdict.strategy(part.roster):
            rounds = range(min(strategy.cycle, _MOST_MATRICES))
            ends += [ours[np.column_stack(strategy.links(t)[:2])] for t in rounds]
    if not any(map(len, ends)):
        return "ring", None
    links = np.concatenate(ends)
    if (places := by_positions(starts, links, parts[0].plot.coordinates)) is not None:
        return "positions", places
    return "graph", by_distances(count, links)


def _is_one_way(strategy: Strategy | None, plot: AttemptPlotData) -> bool:
    """Judged by one link. It stands for those whose other end is not in the sample."""
    if strategy is None or len(plot.indices) == plot.size:
        return False
    for reader, sources in reversed(list(zip(plot.indices.tolist(), plot.wirings[0], strict=True))):
        if others := [source for source in sources if source != reader]:
            reads = strategy.reads(np.array(others[:1]), 0)
            return not any(reader in read.sources for read in reads)
    return False
