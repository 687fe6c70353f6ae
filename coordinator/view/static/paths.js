// Trajectories, by round and in the plane.

/** The range of one coordinate, and a change of unit for values that an axis could not label. */
function ruler(coordinate) {
  const { low, high, target, coordinates } = view.take;
  const values = known([...low[coordinate], ...high[coordinate], target?.[coordinate] ?? null]);
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const half = most / 2 - least / 2;
  const offset = half && half < 1e-7 * Math.abs(most) ? least : 0;
  const size = offset ? half : Math.max(-least, most);
  const unit = size && (size < 1e-4 || size > 1e9) ? Number(`1e${Math.max(-323, Math.floor(Math.log10(size)))}`) : 1;
  const place = (value) => (value === null ? null : (value - offset) / unit);
  const margin = 0.06 * (place(most) - place(least)) || Math.abs(place(most)) / 10 || 1;
  let title = literal(coordinates[coordinate]);
  if (offset) title = `${title} ${offset < 0 ? "+" : "−"} ${Math.abs(offset)}`;
  if (unit !== 1) title = `${title}, in units of ${unit.toExponential()}`;
  return {
    place,
    axis: { range: [place(least) - margin, place(most) + margin], title: { text: title, standoff: 6 } },
    of: (series) => series.map(place),
  };
}

/** Every agent's path, given as [x values, y values]: faint ahead, and coloured up to now. */
function pathTraces(paths, opacity) {
  const { indices, fates, positions, is_summary } = view.take;
  const [count, picked] = [paths.length, pickedRow()];
  const sources = picked < 0 ? [] : sourcesOf(picked).map(rowOf).filter((row) => row >= 0 && row !== picked);
  const width = count > 100 ? 0.8 : count > 30 ? 1.1 : 1.7;
  const size = count > 100 ? 4 : count > 30 ? 5.5 : 8;
  const travelled = paths.map((path) => path.map(soFar));
  const shades = Array.from({ length: SHADES }, () => []);
  const shares = paths.map((_, row) => shareOf(startOf(row)));
  shares.forEach((share, row) => shades[Math.round(share * (SHADES - 1))].push(travelled[row]));
  const ahead = paths.map((path) => path.map((values) => values.slice(step())));
  const lines = [
    bundle(ahead, theme("faint"), 0.7, count > 30 ? 0.25 : 0.5),
    ...shades.map((some, k) => bundle(some, shade(k / (SHADES - 1)), width, picked < 0 ? opacity : 0.25)),
    bundle(sources.map((row) => travelled[row]), theme("accent"), 2, 1),
    bundle(picked < 0 ? [] : [travelled[picked]], theme("picked"), 2.6, 1),
  ];
  const here = (row) => positions.map((coordinate) => number(coordinate[row][step()], 6)).join(", ");
  const dots = {
    x: travelled.map((path) => path[0].at(-1)),
    y: travelled.map((path) => path[1].at(-1)),
    customdata: indices,
    hovertext: paths.map((_, row) => `Agent ${literal(agentLabel(row))}<br>${here(row)}`),
    hoverinfo: "text",
    cliponaxis: false,
    mode: "markers",
    marker: { color: shares.map(shade), size, opacity: 1, line: { width: 0 } },
  };
  const ends = (isWanted) => paths.flatMap((path, row) => {
    const end = path[1].findLastIndex((value) => value !== null);
    return end >= 0 && isWanted(fates[row], end) ? [[path[0][end], path[1][end]]] : [];
  });
  const lost = ends((fate, end) => fate === "lost" && end <= step());
  const stalled = ends((fate, end) => fate !== "lost" && end < step());
  const mark = (points, marker) => ({
    x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "markers", hoverinfo: "skip", cliponaxis: false, marker,
  });
  return [
    ...(is_summary ? [] : lines),
    dots,
    mark(stalled, { symbol: "circle-open", size, color: theme("soft") }),
    mark(lost, { symbol: "x", size: 13, color: theme("bad"), line: { color: theme("card"), width: 1 } }),
    mark(picked < 0 ? [] : [[dots.x[picked], dots.y[picked]]], { symbol: "circle-open", size: 14, color: theme("picked"), line: { width: 2 } }),
  ];
}

const hasEnvelope = () => view.take.indices.length < view.take.size || view.take.is_summary;

function drawPaths() {
  const { take, across } = view;
  const [y, x] = [ruler(across), roundPlaces()];
  const traces = pathTraces(take.positions[across].map((series) => [x, y.of(series)]), 0.75);
  if (hasEnvelope()) traces.unshift(band(x, y.of(take.low[across]), y.of(take.high[across])));
  const target = take.target?.[across] ?? null;
  const marks = target === null ? [] : [level(y.place(target), take.goal, theme("ink"), "right")];
  draw("paths", traces, { xaxis: roundAxis(), yaxis: y.axis, marks });

  const [k, row] = [step(), pickedRow()];
  const edges = [take.low[across][k], take.high[across][k]];
  let digits = 6;
  // Agents that have not agreed must not seem to, through rounding.
  const seemEqual = () => edges[0] !== edges[1] && number(edges[0], digits) === number(edges[1], digits);
  while (digits < 17 && take.errors[k] > take.tolerance && seemEqual()) digits += 1;
  const [low, high] = edges.map((value) => number(value, digits));
  const who = take.reported[k] < take.size ? `${whole(take.reported[k])} of ${whole(take.size)} agents` : low === high ? "All agents" : "The agents";
  const where = low === high ? `stand at ${low}` : `span ${low} to ${high}`;
  let text = take.reported[k] ? `${who} ${where}.` : "No agent reported this round.";
  if (take.reported[k] < take.size) text += " Hollow ones did not get this far.";
  if (take.size === 1) text = `The one agent stands at ${low}, and needs no round.`;
  else if (row >= 0) {
    const value = take.positions[across][row][k];
    text += ` Agent ${agentLabel(row)} ${value === null ? "has no position on record" : `is at ${number(value, digits)}`}.`;
  }
  setText("paths-caption", text);
}

/** Widen one range so that a unit is as long across as up, unless the two differ too much. */
function sameScale(x, y) {
  const lengths = [byId("plane").clientWidth - 56, byId("plane").clientHeight - 48];
  const scales = [x, y].map(({ axis }, side) => (axis.range[1] - axis.range[0]) / lengths[side]);
  if (Math.max(...scales) > 3 * Math.min(...scales)) return;
  [x, y].forEach(({ axis }, side) => {
    const [middle, half] = [(axis.range[0] + axis.range[1]) / 2, (Math.max(...scales) * lengths[side]) / 2];
    axis.range = [middle - half, middle + half];
  });
}

function drawPlane() {
  const { take, across, up } = view;
  const [x, y] = [ruler(across), ruler(up)];
  sameScale(x, y);
  const paths = take.indices.map((_, row) => [x.of(take.positions[across][row]), y.of(take.positions[up][row])]);
  const traces = pathTraces(paths, paths.length > 30 ? 0.35 : 0.6);
  if (hasEnvelope()) {
    const [left, right] = [take.low, take.high].map((edge) => x.place(between(edge[across])));
    const [bottom, top] = [take.low, take.high].map((edge) => y.place(between(edge[up])));
    traces.unshift(band([left, right], [bottom, bottom], [top, top]));
  }
  let text = `The starting positions are not all on record, so the ${take.goal} is not marked.`;
  if (take.target) {
    traces.push({
      x: [x.place(take.target[across])], y: [y.place(take.target[up])], mode: "markers", hoverinfo: "skip",
      marker: { symbol: "cross-thin", size: 16, line: { color: theme("ink"), width: 1.5 } },
    });
    text = `+ marks the ${take.goal}, (${number(take.target[across], 6)}, ${number(take.target[up], 6)}).`;
  }
  draw("plane", traces, { xaxis: x.axis, yaxis: y.axis });
  setText("plane-caption", text);
}
