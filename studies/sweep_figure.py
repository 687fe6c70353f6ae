"""A sweep's figure: rounds and messages, a channel's spread and bias, or what programs logged."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from ..errors import InputError
from ..network.protocol.budgets import Limits
from ..wording import counted, flag_of
from .entries import settings_text
from .figures import COLOURS, add_legend, log_axis, new_figure
from .sweep_results import SweepResult

_AXES = {
    "agents": "Agents, N",
    **{name: flag_of(name) for name in Limits.model_fields},
    "loss": "Share of frames lost",
    "degree": "Degree, ν",
    "drop": "Share of messages dropped",
    "noise": "Noise, σ",
    "quantize": "Quantisation step, Δ",
    "lag": "Lag, in rounds",
    "step": "Step, h",
    "rounds_asked": "Rounds",
}
_MARKERS = "osD^"
_MOST_SERIES = 16
_DIVERGED = 1e100  # an axis cannot reach the largest float
_BOUND = {"color": "black", "linestyle": (0, (1, 2)), "linewidth": 0.9, "zorder": 3}
_FAILED: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 7, "zorder": 4}

Value = Callable[[SweepResult], float | None]
_PANELS: tuple[tuple[str, Value, Value], ...] = (
    (
        "Rounds\ndotted: the lower bound, ⌈log_ν N⌉",
        lambda t: t.rounds if t.consensus else t.rounds_spent,
        lambda t: t.rounds_bound,
    ),
    (
        "Data messages of the busiest agent\ndotted: ν⌈log_ν N⌉",
        lambda t: t.messages_per_agent,
        lambda t: t.messages_bound,
    ),
    (
        "Control messages\nmean per agent",
        lambda t: t.control_messages and t.control_messages / t.agents,
        lambda _: None,
    ),
)


_CHANNEL_PANELS: tuple[tuple[str, Value, Value], ...] = (
    (
        "Spread (0 is drawn at 1e-15)\nthe widest gap between two agents",
        lambda t: None if t.spread is None else max(t.spread, 1e-15),  # a log axis has no 0
        lambda _: None,
    ),
    (
        "Bias\nfrom the agents' mean to the true one",
        lambda t: t.max_bias and round(t.max_bias, 11),  # so that rounding errors set no scale
        lambda _: None,
    ),
)
_MOST_PANELS = 3
_SHORT = {"degree": "ν =", "agents": "N =", "loss": "loss", "rounds_asked": "rounds"}


def draw(trials: Sequence[SweepResult]) -> Figure:
    """N runs along x, or else the setting with the most values. The others make a line each."""
    ran = [trial for trial in trials if trial.status != InputError.status]
    params = dict.fromkeys(name for trial in ran for name in trial.varied)
    found = {
        name: {trial.setting(name) for trial in ran}
        for name in ("program", "strategy", "graph", "weights", *params, *_AXES, "seed")
    }
    varied = [name for name, values in found.items() if len(values) > 1]
    numbers = [name for name in params if all(isinstance(v, int | float) for v in found[name])]
    counts = {name: len(found[name] - {None}) for name in (*numbers, *_AXES)}
    x = max(counts, key=counts.__getitem__)
    x = "agents" if counts["agents"] > 1 or counts[x] == 1 else x
    series: defaultdict[str, list[SweepResult]] = defaultdict(list)
    for trial in ran:
        series[_label(trial, [name for name in varied if name not in (x, "seed")])].append(trial)
    shown = list(series.items())[:_MOST_SERIES]
    kinds = _PANELS if any(trial.control_messages for trial in ran) else _PANELS[:2]
    on_channel = any(trial.has_channel for trial in ran)
    own = _own_panels(ran)
    kinds = own or (_CHANNEL_PANELS if on_channel else kinds)
    by_consensus = not (own or on_channel)
    figure = new_figure(3.7 * max(1.3, len(kinds)), 4.2)
    panels = figure.subplots(1, len(kinds), squeeze=False)[0]
    # Each line is thinner than the one before, so that lines that coincide all show.
    styles: list[dict[str, Any]] = [
        {"color": colour, "marker": marker, "linewidth": width, "markersize": 2.5 + 1.5 * width}
        for width, colour, marker in zip(
            np.linspace(min(3.2, 0.9 + 0.6 * len(shown)), 0.9, len(shown)),
            cycle(COLOURS),
            cycle(_MARKERS),
        )
    ]
    x_axis = _XAxis(x, ran)
    for panel, (title, value, bound) in zip(panels, kinds, strict=True):
        for (_, some), style in zip(shown, styles, strict=True):
            _draw_series(panel, some, x_axis, value, bound, style, not by_consensus)
        title = title if own else title.replace("log_ν", r"log$_\nu$")
        panel.set_title(title, fontsize=9, loc="left", parse_math=not own)
        x_axis.label(panel)
        drawn = [v for _, some in shown for t in some for v in (value(t), bound(t)) if v]
        drawn = [v for v in drawn if abs(v) < _DIVERGED]
        _scale(panel, drawn, are_counts=by_consensus)
    keys = {label: Line2D([], [], **style) for (label, _), style in zip(shown, styles, strict=True)}
    if by_consensus and not all(trial.consensus for trial in ran):
        keys["no consensus: as far as it went"] = Line2D([], [], color="black", **_FAILED)
    notes: list[str] = []
    if "seed" in varied:
        notes.append("lines are means over seeds, and bands their range")
    if diverged := sum(trial.diverged for trial in ran):
        notes.append(f"{counted(diverged, 'run')} diverged")
    if len(shown) < len(series):
        notes.append(f"{len(shown)} of {len(series)} lines are drawn")
    has_short_labels = max(map(len, keys)) < 33
    columns = len(kinds) + 1 if has_short_labels else len(kinds)
    add_legend(figure, list(keys.values()), list(keys), columns=columns, title="; ".join(notes))
    return figure


def _own_panels(trials: Sequence[SweepResult]) -> list[tuple[str, Value, Value]]:
    """The metric and the logged numbers, or for programs with neither, their messages."""
    titles = list(dict.fromkeys(title for trial in trials for title in trial.logged))
    if any(trial.metric is not None for trial in trials):
        titles.insert(0, "metric")
    if not titles and any(trial.program for trial in trials):
        titles = ["total_messages"]

    def column(title: str) -> Value:
        # A mean over seeds must not be taken over those alone that did not diverge.
        return lambda trial: np.nan if trial.diverged else trial.get(title)

    return [(f"{each}, at the end", column(each), lambda _: None) for each in titles[:_MOST_PANELS]]


def _label(trial: SweepResult, names: Sequence[str]) -> str:
    words = [trial.graph or trial.strategy.rpartition(":")[2]]
    if trial.graph and trial.strategy != "graph":
        words.append(trial.strategy)
    if trial.weights:
        words.append(trial.weights)
    if trial.program:
        words.insert(0, trial.program)
    for name in names:
        if name in trial.varied:
            words += settings_text({name: trial.varied[name]})
        elif name in _AXES and (value := trial.setting(name)) is not None:
            words.append(f"{_SHORT.get(name, flag_of(name))} {value}")
    return ", ".join(words)


class _XAxis:
    """The x axis. A run without the setting, such as one with no limit, stands past the end."""

    def __init__(self, name: str, trials: Sequence[SweepResult]) -> None:
        self.name = name
        self.title = name if any(name in trial.varied for trial in trials) else _AXES[name]
        values = {trial.setting(name) for trial in trials}
        self.values: list[float] = sorted(values - {None})
        low, high = self.values[0], self.values[-1]
        self.is_log = low > 0 and high >= 20 * low
        self.beyond: float | None = None
        if None in values:
            self.beyond = 2 * high if self.is_log else high + (high - low) / 5

    def __call__(self, trial: SweepResult) -> float:
        value = trial.setting(self.name)
        if value is None:
            return self.beyond or 0
        return value

    def label(self, panel: Any) -> None:
        panel.set_xscale("log" if self.is_log else "linear")
        places = np.log(self.values) if self.is_log else np.array(self.values)
        is_roomy = len(places) < 2 or np.diff(places).min() > np.ptp(places) / 12
        if self.beyond is not None or (is_roomy and self.values[-1] < 1000):
            ticks = self.values if is_roomy else [self.values[0], self.values[-1]]
            labels = {v: f"{v:g}" for v in ticks} | ({self.beyond: "none"} if self.beyond else {})
            panel.set_xticks(list(labels), list(labels.values()))
            panel.xaxis.set_minor_locator(NullLocator())
        elif not self.is_log:
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(self.values[0], int)))
        panel.set_xlabel(self.title, fontsize=8.5, parse_math=False)


def _draw_series(
    panel: Any,
    trials: list[SweepResult],
    x: _XAxis,
    value: Value,
    bound: Value,
    style: dict[str, Any],
    joins_all: bool,
) -> None:
    """Runs without consensus are crosses apart from the line, unless it `joins_all`."""
    colour = style["color"]
    agreed: dict[float, list[float]] = {place: [] for place in sorted(map(x, trials))}
    failed: list[tuple[float, float]] = []
    for trial in trials:
        if (y := value(trial)) is not None and not abs(y) >= _DIVERGED:
            if trial.consensus or joins_all:
                agreed[x(trial)].append(y)
            else:
                failed.append((x(trial), y))
    low, mean, high = (
        [f(ys or [np.nan]) for ys in agreed.values()] for f in (np.min, np.mean, np.max)
    )
    panel.plot(list(agreed), mean, **style)
    panel.fill_between(list(agreed), low, high, color=colour, alpha=0.15, linewidth=0)
    bounds = {x(trial): y for trial in trials if (y := bound(trial)) is not None}
    panel.plot(sorted(bounds), [bounds[at] for at in sorted(bounds)], marker="_", **_BOUND)
    panel.plot([at for at, _ in failed], [y for _, y in failed], color=colour, **_FAILED)


def _scale(panel: Any, values: list[float], *, are_counts: bool) -> None:
    low, high = min(values, default=0), max(values, default=1)
    if low > 0 and high > (50 if are_counts else 10**4) * low:
        margin = (high / low) ** 0.05
        log_axis(panel, low / margin, high * margin)
        if are_counts:
            panel.yaxis.set_major_formatter("{x:,.0f}")
    else:
        panel.set_ylim(1.08 * min(low, 0), 1.08 * max(high, 0))
        panel.yaxis.set_major_locator(MaxNLocator(8, integer=are_counts, steps=(1, 2, 5, 10)))
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=8)
    panel.grid(axis="y", linewidth=0.3, color="0.85")
