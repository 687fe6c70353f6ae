"""What `simulate` and `load` return."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import DeadbeatError
from ..strategies.base import Floats
from ..strategies.spec import StrategySpec
from .accounts import Messages
from .measure import Measure
from .reach import Reach, reach
from .record import Record
from .store import Store
from .verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .view.report import Page
    from .view.tables import Table


class Run:
    """A swarm's record and the verdict on it. Each figure is worked out when first asked for.

    After a change of roster, or many calls, figures describe the last call under the roster that
    its result belongs to. `record` has the rest.
    """

    def __init__(
        self,
        record: Record,
        strategy: StrategySpec | None = None,
        *,
        path: Path | None = None,
        replay: bool = True,
    ) -> None:
        self.record, self.path = record, path
        self.verdict = Verdict(record, strategy, replay=replay)

    @property
    def _last(self) -> Measure:
        if self.verdict.last is None:
            raise DeadbeatError(f"this run has no rounds: {self.problems[0]}")
        return self.verdict.last

    @property
    def consensus(self) -> bool:
        """Whether the data show every agent at the mean, by the strategy's steps, inside limits."""
        return self.verdict.consensus

    @property
    def problems(self) -> list[str]:
        return self.verdict.problems

    @property
    def agents(self) -> int:
        return self.verdict.agents

    @property
    def names(self) -> list[str]:
        """By index. `simulate` names agents by their row, so this shows who survived a fault."""
        return self.record.names(self._last.attempt.roster)

    @property
    def mean(self) -> Floats:
        """The mean of the starting positions, computed apart from the agents."""
        if (mean := self._last.mean) is None:
            raise DeadbeatError(f"this run has no mean: {(self.problems or ['no weight'])[0]}")
        return mean

    @property
    def rounds(self) -> int | None:
        """The first round from which all agents are within tolerance; None if there is none."""
        return self.verdict.last and self.verdict.last.rounds

    @property
    def rounds_bound(self) -> int | None:
        return self.verdict.rounds_bound

    @property
    def max_error(self) -> float | None:
        return self.verdict.last and self.verdict.last.max_error

    @property
    def errors(self) -> Floats:
        """By round: the farthest that any coordinate of any agent is from the mean."""
        return self._last.errors

    @cached_property
    def trajectories(self) -> Floats:
        """Shape (rounds taken + 1, agents, dimension). NaN where a lost agent did not get."""
        if (positions := self._last.attempt.trajectories()) is None:
            raise DeadbeatError("this run kept a summary only: see `errors` and `final`")
        return positions

    @property
    def final(self) -> Floats:
        """What each agent returned. NaN for one that returned nothing."""
        return self._last.attempt.results()

    @property
    def messages(self) -> Messages:
        return self.verdict.messages

    @cached_property
    def reach(self) -> Reach:
        """How many starting positions each agent could have heard of, by round."""
        return reach(self.record, self._last.attempt)

    def table(self, name: str, *, call: int | None = None) -> "Table":
        """Columns for `pandas.DataFrame`, over every call and roster.

        `name` is "positions", "results", "rounds", "reach", "ledger" or "control".
        """
        from .view.tables import make_table

        return make_table(self.verdict, name, call)

    def ledger(self, *, call: int | None = None) -> "Table":
        """Data messages and bytes by round and link, as counted at both ends."""
        return self.table("ledger", call=call)

    def export(
        self,
        path: str | Path,
        *,
        table: str | None = None,
        format: str | None = None,
        call: int | None = None,
        force: bool = False,
    ) -> list[Path]:
        """Write one table to a .csv or .json file, or all to a .npz file or a folder."""
        from .view.export import export

        return list(
            export(self.verdict, Path(path), table=table, format=format, call=call, force=force)
        )

    def report(self, path: str | Path, *, call: int | None = None, force: bool = False) -> Path:
        """Write the page (.html), a figure (.png, .svg or .pdf) or an animation (.gif)."""
        from .view.report import write_report

        write_report(self.verdict, Path(path), call=call, force=force)
        return Path(path)

    def figure(self, *, call: int | None = None) -> "Figure":
        """The report's figure, to restyle or to save."""
        from .view.figure import draw
        from .view.scene import make_scene

        return draw(make_scene(self.verdict, call=call, alone=True))

    def page(self, *, call: int | None = None, height: int = 900) -> "Page":
        """The interactive page, for a notebook. It adds about 5 MB to one."""
        from .view.report import Page

        return Page(self.verdict, call, height)

    def _repr_html_(self) -> str:
        from .view.report import summary_html

        return summary_html(self.verdict)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, as `--json` prints it."""
        return self.verdict.to_dict() | {"record": self.path and str(self.path)}

    def save(self, path: str | Path, *, force: bool = False) -> None:
        store = Store(path, self.record.header, force=force)
        store.write(self.record.facts, self.record.counts)
        store.close(complete=self.record.header.complete)
        self.path = store.path

    def __repr__(self) -> str:
        outcome = f"consensus in {self.rounds} rounds" if self.consensus else self.problems[0]
        return f"<Run of {self.agents} agents: {outcome}>"
