// The frame that the charts share, drawn with Plotly.

/** Plotly reads a few tags and entities in its labels. */
const literal = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

const LONG_RUN = 200;

/** The last round on the axis: the bound and a refused round are shown even if nobody got there. */
function horizon() {
  const { rounds, bound, planned, spending } = view.take;
  return Math.max(rounds.at(-1), bound ?? 0, planned ?? 0, spending.refused?.[0] ?? 0, 1);
}

/** A long run has a logarithmic axis of rounds, which still starts from 0. */
const along = (round) => (horizon() > LONG_RUN ? Math.log10(1 + round) : round);
const roundPlaces = () => view.take.rounds.map(along);

function roundAxis() {
  const last = horizon();
  const every = [1, 2, 5, 10, 20, 50].find((size) => last / size <= 8);
  const ticks = [0];
  for (let t = last > LONG_RUN ? 1 : every; t <= last; t = last > LONG_RUN ? t * 10 : t + every) ticks.push(t);
  return {
    title: { text: last > LONG_RUN ? "Round (log scale)" : "Round", standoff: 4 },
    range: [-0.025 * along(last), 1.025 * along(last)],
    tickvals: ticks.map(along),
    ticktext: ticks.map(whole),
    showgrid: false,
  };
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

function level(y, text, color, side = "left") {
  return {
    shape: { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1, dash: "4px,3px" } },
    label: caption(text, color, { xref: "paper", x: +(side === "right"), y, xanchor: side, yanchor: "bottom", yshift: side === "right" ? 7 : 1, xshift: side === "right" ? 0 : 8 }),
  };
}

function upright(round, text, color) {
  const x = along(round);
  const isLeft = x < along(horizon()) / 2;
  return {
    shape: { type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, layer: "below", line: { color, width: 1, dash: "4px,3px" } },
    label: caption(text, color, { yref: "paper", y: 1, x, xanchor: isLeft ? "left" : "right", yanchor: "top", xshift: isLeft ? 3 : -3 }),
  };
}
