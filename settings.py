"""The base of every settings model, and the mark that makes one of its fields an option.

A field is the one declaration of its option: its type, range, default and help come from pydantic's
`Field`, and the rest from `Option`. The command line (cli/options.py), the checks of a run
(engines/experiment.py) and the settings that agents compare (agents/settings.py) all read it.
"""

from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError
from .wording import option_name

ENGINES = ("live", "virtual", "array")
AGENT_ENGINES = ("live", "virtual")
"""The engines that run the agents' protocol. The array engine runs only their update rule."""


@dataclass(frozen=True)
class Option:
    """Marks a field that users set, as in `Annotated[float, Option(metavar="SECONDS")]`."""

    panel: str | None = None
    """The heading that it stands under in --help."""
    metavar: str | None = None
    """What --help calls its value."""
    python_only: bool = False
    engines: tuple[str, ...] = ()
    """The engines on which `simulate` and `deadbeat run` take it. With none, they do not."""
    shared: bool = False
    """Whether agents must have the same value to form a swarm."""


class Settings(BaseModel):
    """Validated, immutable settings. Build them with `of` when the values come from a user."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Take None as "not given", and report a bad value as an InputError."""
        try:
            return cls(**{name: value for name, value in values.items() if value is not None})
        except ValidationError as invalid:
            problem = invalid.errors(include_url=False)[0]
            if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
                raise cause from None
            keyword = str(problem["loc"][0])
            rule = problem["msg"].removeprefix("Input ").removeprefix("String ")
            given = "" if keyword == "key" else f", not {problem['input']!r}"
            raise InputError(f"{option_name(keyword)} {rule}{given}") from None

    @classmethod
    def options(cls) -> dict[str, Option]:
        """The fields that are options, by name."""
        return {
            name: mark
            for name, field in cls.model_fields.items()
            for mark in field.metadata
            if isinstance(mark, Option)
        }

    def shared_values(self) -> dict[str, object]:
        """The value of each option that agents must share."""
        return {name: getattr(self, name) for name, mark in self.options().items() if mark.shared}
