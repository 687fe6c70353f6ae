"""Checks of a run with a radius: its moves, and the links that follow from them."""

from collections import defaultdict

import numpy as np

from ....network.protocol.events import StepBatch
from ....strategies.base import Ints
from ....strategies.radius import Radius
from ....wording import counted, option_name
from ...record.roster import RosterRecord
from ..measurements import Measurements
from ..replay import STEP_ERROR
from .findings import Findings, Note, Problem


def no_move_failed(run: Measurements) -> Findings:
    if first := min(run.moves.failures, key=lambda failed: failed[0], default=None):
        if not run.program.was_raised(text := str(first[1].mismatch)):
            yield Problem(run.in_call(first[0], text))


def links_follow_the_places(run: Measurements) -> Findings:
    """The weights and messages of each step are those of the latest move before it."""
    if not (run.replay and run.spec and run.spec.radius):
        return
    recorded = np.array(run.call_numbers)
    # By move and roster, so that each set of places is searched once.
    steps = defaultdict[tuple[int, RosterRecord], list[tuple[int, StepBatch, Ints]]](list)
    unchecked: set[int] = set()
    for series in run.steps:
        for batch, _, indices in series.batches:
            for call in () if run.moves.imply_links(batch) else batch.calls.tolist():
                move = run.moves.before(call)
                # A call in between that the record lacks may have been a later move.
                if (
                    recorded.searchsorted(call) - recorded.searchsorted(move, "right")
                    < call - move - 1
                ):
                    unchecked.add(call)
                elif not (same := steps[move, series.roster]) or same[-1][1] is not batch:
                    same.append((call, batch, indices))
    for (move, roster), batches in sorted(steps.items(), key=lambda item: item[0][0]):
        due, is_known = run.moves.links_after(move, roster)
        for call, batch, indices in batches:
            if not is_known:
                unchecked.add(call)
            elif text := _wrong_link(run, batch, indices, roster, due):
                yield Problem(run.in_call(call, text))
                return
    if unchecked:
        yield Note(f"steps whose links were not checked, as a place is missing: {len(unchecked):,}")


def _wrong_link(
    run: Measurements, batch: StepBatch, indices: Ints, roster: RosterRecord, due: Radius
) -> str | None:
    def keys(readers: Ints, senders: Ints) -> Ints:
        return readers.astype(np.int64) * roster.size + senders

    def pair(key: Ints) -> tuple[str, ...]:
        return tuple(run.record.describe(roster, end) for end in divmod(int(key[0]), roster.size))

    weights, near = due.weights(indices, 0), due.near.only(indices)
    used, right = keys(batch.readers, batch.sources), keys(weights.rows, weights.columns)
    if not np.array_equal(used, right):
        if len(stray := np.setdiff1d(used, right)):
            return "{} read from {}, which was out of range".format(*pair(stray))
        if len(lacking := np.setdiff1d(right, used)):
            return "{} did not read from {}, which was in range".format(*pair(lacking))
    if len(used) == len(right):
        wrong = batch.readers[~(np.abs(batch.weights - weights.values) <= STEP_ERROR[8])]
    else:  # some link is listed twice
        wrong = np.flatnonzero(np.bincount(batch.readers) != np.bincount(weights.rows))
    if len(wrong):
        return f"{run.record.describe(roster, int(wrong[0]))} used other weights than the rule's"
    for pairs, links in (
        (batch.sent, np.sort(keys(near.columns, near.rows))),
        (batch.received, keys(near.rows, near.columns)),
    ):
        if np.array_equal(counted_links := keys(pairs[1::2], pairs[::2]), links):
            continue
        if len(stray := np.setdiff1d(counted_links, links)):
            return "{1} sent to {0}, which was out of range".format(*pair(stray))
        if batch.ending == "whole" and len(lacking := np.setdiff1d(links, counted_links)):
            return "no message from {1} to {0} is recorded, though in range".format(*pair(lacking))
    return None


def plain_run_reached_the_mean(run: Measurements) -> Findings:
    """A program may end as it likes. A run with none is judged as any other average is."""
    if not (run.follows_neighbours and run.moves.calls and run.setup):
        return
    first, last = (run.places_of(call) for call in (run.moves.calls[0], run.moves.calls[-1]))
    start, end = (each.places[~np.isnan(each.places[:, 0])] for each in (first, last))
    tolerance = run.step_tolerance * (float(np.abs(start).max()) or 1.0)
    rounds = counted(len(run.moves.calls) - 1, "round")
    if last.longest_link > tolerance:
        longer = "rounds" if run.setup.strategy.channel else "max_rounds"
        yield Problem(
            f"after {rounds} the agents had not settled: neighbours were up to "
            f"{last.longest_link:.3g} apart. For a longer run, give {option_name(longer)}"
        )
    elif run.clusters != 1:
        yield Problem(f"after {rounds} the agents had settled in {run.clusters} clusters")
    elif (bias := float(np.abs(end - start.mean(0)).max())) > tolerance:
        if (spread := float(np.ptp(end, axis=0).max())) <= tolerance:
            yield Problem(f"the agents agreed, but {bias:.3g} away from the mean")
        else:  # The agents stop once every link is short, and a chain of short links can be long.
            yield Problem(
                f"after {rounds} the agents had not agreed: the spread is {spread:.3g}, although "
                f"neighbours were within the tolerance of each other. For a longer run, give "
                f"{option_name('rounds')} or a smaller {option_name('tolerance')}"
            )
