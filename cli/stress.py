"""`deadbeat stress`."""

from typing import Annotated

import typer

from ..inputs.arguments import check_seed, whole_number
from ..studies.stress import Trial, trial
from ..wording import counted
from .options import Json, option
from .output import show, show_json
from .progress import Progress

_MOST_SHOWN = 3

Schedules = Annotated[int, option("--schedules", "How many random fault schedules to run.")]
Seed = Annotated[int, option("--seed", "The first schedule's seed. The rest count up from it.")]


def command(schedules: Schedules = 300, seed: Seed = 0, json: Json = False) -> None:
    """Check the protocol's promises under random crashes, pauses, partitions and bad links."""
    check_seed(seed)
    whole_number("schedules", schedules, 1)
    progress, failed = Progress(), list[Trial]()
    finished = recovered = 0
    for done in range(schedules):
        outcome = trial(seed + done)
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
            show("\n".join([f"--seed {outcome.seed}", outcome.story, *outcome.broken, ""]))
        show(
            f"{counted(schedules, 'schedule')}: {finished:,} gave a result, {recovered:,} changed "
            f"their roster, {len(failed):,} broke a promise"
        )
    raise typer.Exit(1 if failed else 0)
