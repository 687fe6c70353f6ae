// The frame that the charts share, drawn with Plotly.

/** Plotly reads a few tags and entities in its labels. */
const literal = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

const countAxis = ({ title, range, ticks, counts }) => ({ title: { text: title, standoff: 4 }, range: [...range], tickvals: ticks, ticktext: counts.map(whole), tickangle: 0 });
const timeAxis = (axis) => ({ ...countAxis(axis), showgrid: false });
const roundAxis = () => timeAxis(storyAxis());
const valueAxis = ({ title, range }) => ({ range: [...range], title: { text: literal(title), standoff: 6 } });

function powerAxis({ range, ticks, zero }) {
  const labels = ticks.map((p) => (p === 0 ? "1" : `10<sup>${String(p).replace("-", "−")}</sup>`));
  return { range: [...range], tickvals: zero === null ? ticks : [zero, ...ticks], ticktext: zero === null ? labels : ["0", ...labels] };
}

const CAPTION_PIXELS = 16;

/** Rising places, moved so that they are at least `width` apart and none is past `end`. */
function spreadOut(places, width, end) {
  let last = -Infinity;
  return places.map((x, k) => (last = Math.min(Math.max(x, last + width), end - (places.length - 1 - k) * width)));
}

/** The changes of roster: a band where a call starts again, and a line where a program goes on. */
function changeMarks(hasCaptions = false) {
  const { places, gap, start, end } = storyAxis();
  const xs = story().slice(1).map((attempt) => places(attempt)[0]);
  const width = (CAPTION_PIXELS * (end - start)) / (byId("paths").clientWidth - 70);
  const captions = spreadOut(xs.map((x) => (byCall() ? x + width / 2 : x - gap / 2)), width, end);
  return story().slice(1).map((attempt, k, changes) => {
    const x = xs[k];
    const look = byCall()
      ? { type: "line", line: { color: theme("soft"), width: 1, dash: "4px,3px" } }
      : { type: "rect", fillcolor: theme("gap"), line: { width: 0 } };
    const text = literal(attempt.change) + (byCall() ? "" : ": restart");
    const place = { yref: "paper", y: 1, yanchor: "top", x: captions[k], xanchor: "center", textangle: -90 };
    return {
      shape: { yref: "paper", y0: 0, y1: 1, x0: x - gap, x1: x, layer: "below", ...look },
      label: hasCaptions && changes.length <= 4 ? caption(text, theme(byCall() ? "ink" : "bad"), place) : undefined,
    };
  });
}

function draw(id, traces, { xaxis, yaxis, marks = [] }) {
  const axis = { gridcolor: theme("rule"), zeroline: false, automargin: true, fixedrange: true, ticklabelstandoff: 4 };
  const layout = {
    width: byId(id).clientWidth,
    height: byId(id).clientHeight,
    margin: { l: 44, r: 10, t: 8, b: 36 },
    font: { family: "system-ui, sans-serif", size: 11, color: theme("soft") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: theme("card"), bordercolor: theme("faint"), font: { color: theme("ink") } },
    xaxis: { ...axis, type: "linear", ...xaxis },
    yaxis: { ...axis, type: "linear", ...yaxis },
    shapes: marks.flatMap((mark) => mark.shape ?? []),
    annotations: marks.flatMap((mark) => mark.label ?? []),
  };
  const isNew = !byId(id).on;
  Plotly.react(id, traces, layout, { displayModeBar: false, showTips: false });
  if (isNew) {
    byId(id).on("plotly_click", ({ points }) => {
      if (points[0].customdata !== undefined) pick(points[0].customdata);
    });
  }
}

function line(x, y, color, width, more = {}) {
  return { x, y, mode: "lines", line: { color, width }, hoverinfo: "skip", ...more };
}

/** Many series as one trace, with gaps between them, which is much quicker to draw. */
function bundle(pairs, color, width, opacity) {
  const [x, y] = [0, 1].map((side) => pairs.flatMap((pair) => [...pair[side], null]));
  return line(x, y, color, width, { opacity });
}

function band(x, low, high) {
  const places = x.map((_, k) => k).filter((k) => low[k] !== null && high[k] !== null);
  const back = [...places].reverse();
  const outline = [...places.map((k) => low[k]), ...back.map((k) => high[k])];
  return line([...places, ...back].map((k) => x[k]), outline, theme("band"), 1, {
    fill: "toself",
    fillcolor: theme("band"),
  });
}

function caption(text, color, place) {
  return { text, showarrow: false, font: { color }, ...place };
}

/** A dashed line across the chart, or from the place `from` on its axis. */
function level(y, text, color, side = "left", from = null) {
  const across = from === null ? { xref: "paper", x0: 0, x1: 1 } : { x0: from, x1: roundAxis().range[1] };
  return {
    shape: { type: "line", ...across, y0: y, y1: y, line: { color, width: 1, dash: "4px,3px" } },
    label: caption(text, color, { bgcolor: theme("veil"), borderpad: 0, xref: "paper", x: +(side === "right"), y, xanchor: side, yanchor: "bottom", yshift: side === "right" ? 7 : 1, xshift: side === "right" ? 0 : 8 }),
  };
}

function verticalLine(x, text, color) {
  const isLeft = x < storyAxis().end / 2;
  return {
    shape: { type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, layer: "below", line: { color, width: 1, dash: "4px,3px" } },
    label: caption(text, color, { yref: "paper", y: 1, x, xanchor: isLeft ? "left" : "right", yanchor: "top", xshift: isLeft ? 3 : -3 }),
  };
}
