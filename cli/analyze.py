"""`deadbeat analyze`."""

from textwrap import fill
from typing import Annotated, Any

from ..studies.analysis import analyze
from ..studies.analysis_text import conditions, figures, heading
from .agent_options import TOLERANCE
from .analysis_options import AGENTS, Gamma
from .file_options import READING
from .options import Json, option, takes, values_of
from .output import show, show_json
from .strategy_options import CHANNEL, STRATEGY, strategy_arguments

EXAMPLES = """
# How fast a ring of 27 agents converges
deadbeat analyze --agents 27 --strategy ring
# The bias to expect when a tenth of the messages are dropped
deadbeat analyze --agents 27 --drop 0.1
"""

Degree = Annotated[
    int | None,
    option(
        "--degree",
        "The ν of condition (D), and the degree of debruijn, exponential, ring and torus. "
        "Default: 3.",
        show_default=False,
    ),
]


_CHANNEL = {name: CHANNEL[name] for name in ("drop", "noise")}


@takes({**STRATEGY, "degree": Degree}, _CHANNEL, READING)
def command(
    agents: Annotated[int | None, AGENTS] = None,
    gamma: Gamma = 1.0,
    tolerance: Annotated[float | None, TOLERANCE] = None,
    json: Json = False,
    **given: Any,
) -> None:
    options: dict[str, Any] = {**strategy_arguments(given), **values_of(_CHANNEL, given)}
    found = analyze(given["strategy"], agents=agents, gamma=gamma, tolerance=tolerance, **options)
    if json:
        show_json(found.to_dict())
        return
    show(heading(found) + "\n")
    for letter, verdict, why in conditions(found):
        show(f"({letter}) {verdict}  {why}")
    show()
    for label, value in figures(found):
        show(f"{label:<28}{value}")
    for note in found.notes:
        show("\n" + fill(note, 80))
