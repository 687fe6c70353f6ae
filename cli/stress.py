"""`deadbeat stress`."""

from typing import Annotated

import typer

from ..errors import InputError
from ..inputs.arguments import check_seed, whole_number
from ..studies.stress.trial import StressResult, message_trial, program_trial, trial
from ..wording import counted
from .options import Json, option
from .output import show, show_json
from .progress import Progress

EXAMPLES = """
# Three random schedules of faults
deadbeat stress --schedules 3
# What happened in one of them
deadbeat stress --schedules 1 --seed 2
"""

_MOST_SHOWN = 3
_TRIALS = {"calls": trial, "programs": program_trial, "messages": message_trial}
_IN_TURN = "calls", "calls", "programs", "calls", "calls", "messages", "programs", "calls"

Schedules = Annotated[int, option("--schedules", "How many random fault schedules to run.")]
Seed = Annotated[int, option("--seed", "The first schedule's seed. The rest count up from it.")]
Kind = Annotated[
    str | None,
    option(
        "--kind",
        "calls: averages alone. programs: mixes, exchanges and averages through the public Agent. "
        "messages: those with send and receive too. By default they take turns.",
        metavar="NAME",
    ),
]


def command(
    schedules: Schedules = 300, seed: Seed = 0, kind: Kind = None, json: Json = False
) -> None:
    check_seed(seed)
    whole_number("schedules", schedules, 1)
    if kind is not None and kind not in _TRIALS:
        raise InputError(
            f"there is no kind of schedule called {kind!r}: choose {', '.join(_TRIALS)}"
        )
    progress, failed = Progress(), list[StressResult]()
    finished = recovered = 0
    for done in range(schedules):
        outcome = _TRIALS[kind or _IN_TURN[(seed + done) % len(_IN_TURN)]](seed + done)
        finished, recovered = finished + outcome.finished, recovered + outcome.recovered
        if outcome.broken:
            failed.append(outcome)
        if schedules == 1 and not json and not failed:
            show(outcome.story)
        progress.progress(f"schedules: {done + 1} of {schedules}, {len(failed)} failed")
    progress.clear()
    if json:
        broken = [{"seed": outcome.seed, "promises": outcome.broken} for outcome in failed]
        show_json(
            {"schedules": schedules, "finished": finished, "recovered": recovered, "broken": broken}
        )
    else:
        for outcome in failed[:_MOST_SHOWN]:
            replay = f"--seed {outcome.seed}" + (f" --kind {kind}" if kind else "")
            show("\n".join([replay, outcome.story, *outcome.broken, ""]))
        show(
            f"{counted(schedules, 'schedule')}: {finished:,} gave a result, {recovered:,} changed "
            f"their roster, {len(failed):,} broke a promise"
        )
    raise typer.Exit(1 if failed else 0)
