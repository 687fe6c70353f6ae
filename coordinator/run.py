"""What `simulate` and `load` return."""

import pickle
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import DeadbeatError
from ..strategies.base import Floats
from ..strategies.spec import StrategySpec
from .budget import read_budget, rule_of
from .record.model import Record
from .record.sqlite import Store
from .verify.accuracy import Measure
from .verify.program import ProgramVerdict
from .verify.reach import Reach, reach
from .verify.traffic import Messages
from .verify.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .view.export.tables import Table
    from .view.report import Page


def _pickles(error: BaseException) -> bool:
    """Many classes of exception do not: pickle calls them with their message alone."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True


class Run:
    """A swarm's record and the verdict on it. Each figure is worked out when first asked for.

    After a change of roster, or many calls, figures describe the last call under the roster that
    its result belongs to. `record` has the rest. For a program that is its last swarm-wide call.
    If it made none, `names`, `final`, `spread` and `agreed` describe its last mix or exchange.
    """

    def __init__(
        self,
        record: Record,
        strategy: StrategySpec | None = None,
        *,
        path: Path | None = None,
        replay: bool = True,
        returns: Mapping[str, Any] | None = None,
        failures: Mapping[str, BaseException] | None = None,
    ) -> None:
        self.record, self.path = record, path
        self.verdict = Verdict(
            record, strategy, replay=replay, program=ProgramVerdict(record, returns, failures)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Only what the figures are worked out from. As in a file, an error may become text."""
        verdict = self.verdict
        failures = {name: error for name, error in self.failures.items() if _pickles(error)}
        rebuild = partial(
            Run, path=self.path, replay=verdict.replay, returns=self.returns, failures=failures
        )
        return rebuild, (self.record, verdict.spec)

    @property
    def _last(self) -> Measure:
        if self.verdict.last is None and self.record.is_program:
            raise DeadbeatError(
                "this program finished no swarm-wide call, such as `average`: its values from call "
                "to call are in run.table('positions')"
            )
        if self.verdict.last is None:
            raise DeadbeatError(f"this run has no rounds: {self.problems[0]}")
        return self.verdict.last

    @property
    def consensus(self) -> bool | None:
        """Whether the data show every agent at the mean, by the strategy's steps, inside limits.

        None for a program that has no `problems` and made no swarm-wide call.
        """
        return self.verdict.consensus

    @property
    def problems(self) -> list[str]:
        return self.verdict.problems

    @property
    def returns(self) -> dict[str, Any]:
        """What each agent's program returned, by name. From a file, arrays come back as lists."""
        return self.verdict.program.returns

    @property
    def failures(self) -> dict[str, BaseException]:
        """The exception that ended each agent's program, by name. A file keeps only its text."""
        return self.verdict.program.failures

    @property
    def seconds(self) -> float | None:
        """From the first round to the last result: wall time, or the virtual engine's own.

        None on the array engine, and in a record of an earlier release.
        """
        return self.verdict.seconds

    @property
    def dissenters(self) -> list[str]:
        """The agents that returned another result than the final roster's, in any call."""
        return self.verdict.dissenters

    @property
    def agents(self) -> int:
        return self.verdict.agents

    @property
    def names(self) -> list[str]:
        """By index. `simulate` names agents by their row, so this shows who survived a fault."""
        return self.record.names(self.verdict.roster or self._last.attempt.roster)

    @property
    def mean(self) -> Floats:
        """The mean of the starting positions, computed apart from the agents."""
        if (mean := self._last.mean) is None:
            raise DeadbeatError(f"this run has no mean: {(self.problems or ['no weight'])[0]}")
        return mean

    @property
    def rounds(self) -> int | None:
        """The first round from which all agents are within tolerance; None if there is none."""
        return self.verdict.rounds

    @property
    def rounds_bound(self) -> int | None:
        return self.verdict.rounds_bound

    @property
    def max_error(self) -> float | None:
        return self.verdict.last and self.verdict.last.max_error

    @property
    def agreed(self) -> bool:
        """Whether the agents ended within the tolerance of each other, on the mean or not."""
        return self.verdict.agreed

    @property
    def spread(self) -> float | None:
        """The widest gap between two agents at the end, in any coordinate."""
        return self.verdict.spread

    @property
    def clusters(self) -> int | None:
        """With `radius`: how many groups the last move left, with no link between them."""
        return self.verdict.clusters

    @property
    def bias(self) -> Floats | None:
        """The agents' mean at the end, minus `mean`. None if the run diverged."""
        return self.verdict.last and self.verdict.last.bias

    @property
    def errors(self) -> Floats:
        """By round: the farthest that any coordinate of any agent is from the mean."""
        return self._last.errors[: self._last.diverged]

    @cached_property
    def trajectories(self) -> Floats:
        """Shape (rounds taken + 1, agents, dimension). NaN for rounds that an agent missed."""
        if self.verdict.follows_neighbours:
            return self.logged("position")
        # A run that diverged ends with the last round in which every position was finite.
        if (positions := self._last.attempt.trajectories()) is None:
            raise DeadbeatError("this run kept a summary only: see `errors` and `final`")
        return positions[0, : self._last.diverged]

    @property
    def final(self) -> Floats:
        """What each agent returned. NaN for one that returned nothing."""
        if self.verdict.last is None and self.verdict.last_step:
            return self.verdict.last_step.values
        return self._last.attempt.results()[0]

    @property
    def messages(self) -> Messages:
        return self.verdict.messages

    @cached_property
    def reach(self) -> Reach:
        """How many starting positions each agent could have heard of, by round."""
        return reach(self.record, self._last.attempt)

    def with_budget(self, budget: Mapping[str, int] | Sequence[str] | None) -> "Run":
        """The same run, judged also by this budget, whose entries replace any of the same name."""
        verdict, header = self.verdict, self.record.header
        for name in (asked := read_budget(budget, header.engine)):
            if rule_of(name).per_second:
                verdict.traffic_times.require(f"the budget {name}")
        record = self.record.with_header(
            header.model_copy(update={"budget": header.budget | asked})
        )
        run = Run(record, verdict.spec, path=self.path, replay=verdict.replay)
        run.verdict.program = verdict.program
        return run

    def table(self, name: str, *, call: int | None = None) -> "Table":
        """Columns for `pandas.DataFrame`, over every call and roster.

        `name` is "positions", "results", "rounds", "reach", "ledger", "control", "calls",
        "weights", "log" or "traffic".
        """
        from .view.export.tables import make_table

        return make_table(self.verdict, name, call)

    def logged(self, name: str) -> Floats:
        """What `agent.log` was given under this name, with shape (entries, agents, …).

        Agents are in the order of their rows. NaN where one logged it fewer times than another.
        """
        return self.verdict.log.array(name)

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
        from .view.export.files import export

        return list(
            export(self.verdict, Path(path), table=table, format=format, call=call, force=force)
        )

    def report(
        self,
        path: str | Path,
        *,
        call: int | None = None,
        force: bool = False,
        linear: bool = False,
    ) -> Path:
        """Write the page (.html), a figure (.png, .svg or .pdf) or an animation (.gif).

        Above 200 rounds their axis is logarithmic, unless `linear` is set.
        """
        from .view.report import write_report

        write_report(self.verdict, Path(path), call=call, force=force, linear=linear)
        return Path(path)

    def figure(self, *, call: int | None = None, linear: bool = False) -> "Figure":
        """The report's figure, to restyle or to save."""
        from .view.figures.figure import draw
        from .view.model.view_model import make_view_model

        return draw(make_view_model(self.verdict, call=call, alone=True, linear=linear))

    def page(self, *, call: int | None = None, height: int = 900, linear: bool = False) -> "Page":
        """The interactive page, for a notebook. It adds about 5 MB to one."""
        from .view.report import Page

        return Page(self.verdict, call, height, linear)

    def _repr_html_(self) -> str:
        from .view.report import summary_html

        return summary_html(self.verdict)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, as `--json` prints it."""
        return self.verdict.to_dict() | {"record": self.path and str(self.path)}

    def save(self, path: str | Path, *, force: bool = False) -> None:
        store = Store(path, self.record.header, force=force)
        try:
            for event in self.record.each_event():
                store.write([event], {})
            store.write([], self.record.counts)
        finally:
            store.close(complete=self.record.header.complete, is_copy=True)
        self.path = store.path

    def __repr__(self) -> str:
        if self.problems:
            outcome = self.problems[0]
        elif self.record.is_program:
            outcome = str(self.verdict.outcome).lower()
        else:
            outcome = f"consensus in {self.rounds} rounds"
        return f"<Run of {self.verdict.took_part[0]} agents: {outcome}>"
