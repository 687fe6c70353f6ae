"""The option `--budget`, which several commands take."""

from typing import Annotated

from .options import option

Budget = Annotated[
    list[str] | None,
    option(
        "--budget",
        "What one agent may send in the whole run, which the verdict checks: messages or bytes of "
        "data; all_messages or all_bytes, with control; messages_per_second or bytes_per_second. "
        "With swarm_ before the name, all agents together. Repeatable.",
        metavar="NAME=VALUE",
    ),
]
