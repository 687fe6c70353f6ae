// Trajectories, by round and in the plane.

/** One coordinate's axis, and the places of values on it. */
function axisScale(coordinate) {
  const axis = storyAxes().coordinates[coordinate];
  const place = (value) => (value === null ? null : (value - axis.offset) / axis.unit);
  return { place, axis: valueAxis(axis), of: (series) => series.map(place) };
}

const SILENT_OPACITY = 0.35;
const isLost = (status) => status === "lost" || status === "raised";
const dotSize = (count) => (count > 100 ? 4 : count > 30 ? 5.5 : 8);
const mark = (points, marker) => ({
  x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "markers", hoverinfo: "skip", cliponaxis: false, marker,
});

/** The last recorded point of each path for which `isWanted(status, step)` holds. */
function pathEnds(attempt, paths, isWanted) {
  return paths.flatMap((path, row) => {
    const end = path[1].findLastIndex((value) => value !== null);
    return end >= 0 && isWanted(attempt.statuses[row], end) ? [[path[0][end], path[1][end]]] : [];
  });
}

/** The story's paths. `pathsOf(attempt)` gives [x values, y values] for each of its agents.
 *  They are faint ahead, and coloured up to now; `pastOpacity` is for earlier rosters. */
function pathTraces(pathsOf, opacity, pastOpacity) {
  const { attempt } = view;
  const [paths, picked] = [pathsOf(attempt), pickedRow()];
  const { indices, positions, is_summary } = attempt;
  const count = paths.length;
  const sources = picked < 0 ? [] : sourcesOf(picked).map(rowOf).filter((row) => row >= 0 && row !== picked);
  const [width, size] = [count > 100 ? 0.8 : count > 30 ? 1.1 : 1.7, dotSize(count)];
  const travelled = paths.map((path) => path.map(soFar));
  const coloured = (attempts, of, strength) => {
    const shades = Array.from({ length: SHADES }, () => []);
    for (const each of attempts) {
      const theirs = of(each);
      startShares(each).forEach((share, row) => shades[Math.round((share ?? 0.25) * (SHADES - 1))].push(theirs[row]));
    }
    return shades.flatMap((some, k) => (some.length ? bundle(some, shade(k / (SHADES - 1)), width, picked < 0 ? strength : Math.min(strength, 0.25)) : []));
  };
  const ahead = [...paths.map((path) => path.map((values) => values.slice(step()))), ...later().flatMap(pathsOf)];
  const lines = [
    bundle(ahead, theme("faint"), 0.7, count > 30 ? 0.25 : 0.5),
    ...coloured(earlier(), pathsOf, pastOpacity),
    ...coloured([attempt], () => travelled, opacity),
    bundle(sources.map((row) => travelled[row]), theme("accent"), 2, 1),
    bundle(picked < 0 ? [] : [travelled[picked]], theme("picked"), 2.6, 1),
  ];
  const here = (row) => positions.map((coordinate) => number(coordinate[row][step()], 6)).join(", ");
  const dots = {
    x: travelled.map((path) => path[0].at(-1)),
    y: travelled.map((path) => path[1].at(-1)),
    customdata: indices,
    hovertext: paths.map((_, row) => `Agent ${literal(agentLabel(row))}<br>${here(row)}${isSilent(row) ? "<br>silent in this call" : ""}`),
    hoverinfo: "text",
    cliponaxis: false,
    mode: "markers",
    marker: { color: startShares(attempt).map((share, row) => clusterColour(row) ?? shade(share ?? 0.25)), size, opacity: paths.map((_, row) => (isSilent(row) ? SILENT_OPACITY : 1)), line: { width: 0 } },
  };
  const lost = [
    ...earlier().flatMap((each) => pathEnds(each, pathsOf(each), isLost)),
    ...pathEnds(attempt, paths, (status, end) => isLost(status) && end <= step()),
  ];
  const stalled = pathEnds(attempt, paths, (status, end) => !isLost(status) && end < step());
  return [
    ...(is_summary ? [] : lines),
    dots,
    mark(stalled, { symbol: "circle-open", size, color: theme("soft") }),
    mark(lost, { symbol: "x", size: 13, color: theme("bad"), line: { color: theme("card"), width: 1 } }),
    mark(picked < 0 ? [] : [[dots.x[picked], dots.y[picked]]], { symbol: "circle-open", size: 14, color: theme("picked"), line: { width: 2 } }),
  ];
}

const hasEnvelope = () => view.attempt.indices.length < view.attempt.size || view.attempt.is_summary;

const hasStopped = (series) => series[step()] === null && !known(series.slice(step())).length;

function drawPaths() {
  const { attempt, across } = view;
  const [y, { places }] = [axisScale(across), storyAxis()];
  const pathsOf = (each) => {
    const x = places(each);
    return each.positions[across].map((series) => [x, y.of(series)]);
  };
  const traces = pathTraces(pathsOf, 0.75, 0.75);
  if (!byCall()) {
    const stopped = earlier().flatMap((each) => pathEnds(each, pathsOf(each), (status) => !isLost(status)));
    traces.unshift(mark(stopped, { symbol: "circle-open", size: dotSize(attempt.indices.length), color: theme("soft") }));
  }
  if (hasEnvelope()) traces.unshift(...story().map((each) => band(places(each), y.of(each.low[across]), y.of(each.high[across]))));
  const target = attempt.target?.[across] ?? null;
  if (target !== null && step() === lastStep()) {
    const ends = pathEnds(attempt, pathsOf(attempt).filter((_, row) => attempt.adopters.includes(row)), () => true);
    const jumps = bundle(ends.map(([x, value]) => [[x, places(attempt).at(-1)], [value, y.place(target)]]), theme("soft"), 1, 1);
    traces.unshift({ ...jumps, line: { ...jumps.line, dash: "dot" } });
  }
  // Each roster has a mean of its own.
  const from = earlier().length ? places(attempt)[0] : null;
  const marks = target === null ? [] : [level(y.place(target), attempt.goal, theme("ink"), "right", from)];
  draw("paths", traces, { xaxis: roundAxis(), yaxis: y.axis, marks: [...marks, ...changeMarks(true)] });
  setText("paths-title", isLogged() ? "Values logged" : hasSilence() ? "Values last passed" : byCall() ? "Values passed" : "Trajectories");

  const [k, row] = [step(), pickedRow()];
  const edges = [attempt.low[across][k], attempt.high[across][k]];
  let digits = 6;
  // Agents that have not agreed must not seem to, through rounding.
  const seemEqual = () => edges[0] !== edges[1] && number(edges[0], digits) === number(edges[1], digits);
  const tolerance = attempt.tolerance ?? 1e-12 * Math.abs(edges[0]);
  while (digits < 17 && attempt.errors[k] > tolerance && seemEqual()) digits += 1;
  const [low, high] = edges.map((value) => number(value, digits));
  const who = attempt.reported[k] < attempt.size ? `${whole(attempt.reported[k])} of ${whole(attempt.size)} agents` : low === high ? "All agents" : "The agents";
  const where = low === high ? `${attempt.reported[k] === 1 ? "is" : "are"} at ${low}` : `span ${low} to ${high}`;
  const silent = attempt.silent_counts?.[k] ?? 0;
  let text = attempt.reported[k] ? `${who} ${where}.` : silent ? "No agent has passed a value yet." : `No agent reported this ${attempt.unit}.`;
  if (silent) text += ` Silent in this call, and drawn pale: ${silent === attempt.size ? "all" : `${whole(silent)} of`} ${whole(attempt.size)}.`;
  const isAwaited = isLive() && !later().length && !silent && attempt.reported[k] < attempt.size;
  if (isAwaited) text += " The others have not reported yet.";
  else if (attempt.statuses.some((_, each) => !isSilent(each) && hasStopped(attempt.positions[across][each]))) text += ` Hollow ones did not get this far${attempt.adopters.length ? ", and adopted the result" : ""}.`;
  if (attempt.size === 1 && !silent) text = `The one agent is at ${low}${byCall() ? "" : ", and needs no round"}.`;
  else if (row >= 0) {
    const value = attempt.positions[across][row][k];
    const [unknown, verb] = isSilent(row) ? ["has passed no value yet", "is silent, and last passed"] : ["has no position on record", "is at"];
    text += ` Agent ${agentLabel(row)} ${value === null ? unknown : `${verb} ${number(value, digits)}`}.`;
  }
  setText("paths-caption", text);
}

/** Widen one range so that a unit is as long across as up, unless the two differ too much. */
function sameScale(x, y, squeeze) {
  const lengths = [(byId("plane").clientWidth - 56) / squeeze, byId("plane").clientHeight - 48];
  const scales = [x, y].map(({ axis }, side) => (axis.range[1] - axis.range[0]) / lengths[side]);
  if (Math.max(...scales) > 3 * Math.min(...scales)) return;
  [x, y].forEach(({ axis }, side) => {
    const [middle, half] = [(axis.range[0] + axis.range[1]) / 2, (Math.max(...scales) * lengths[side]) / 2];
    axis.range = [middle - half, middle + half];
  });
}

/** A square where each agent started. */
function startMarks(pathsOf) {
  const starts = new Map();
  for (const each of [...earlier(), view.attempt]) {
    const shares = startShares(each);
    pathsOf(each).forEach(([x, y], row) => starts.set(each.names[row], starts.get(each.names[row]) ?? [known(x)[0], known(y)[0], shade(shares[row] ?? 0.25)]));
  }
  const points = [...starts.values()];
  return mark(points, { symbol: "square-open", size: dotSize(points.length), opacity: 1, color: points.map((point) => point[2]) });
}

const MOST_HEADINGS = 40;

/** An arrowhead on each path that has come some way from its start. */
function headings(pathsOf, x, y) {
  const attempt = byCall() ? story()[0] : view.attempt;
  const [[wide, tall], shares] = [[x, y].map(({ axis }) => axis.range[1] - axis.range[0]), startShares(attempt)];
  const points = pathsOf(attempt).flatMap((path, row) => {
    const [xs, ys] = attempt === view.attempt ? path.map(soFar) : path;
    const far = xs.map((_, k) => (xs[k] === null || xs[0] === null ? 0 : Math.hypot((xs[k] - xs[0]) / wide, (ys[k] - ys[0]) / tall)));
    const k = far.findIndex((distance) => distance > 0.09);
    if (k < 0) return [];
    const [part, colour] = [(0.09 - far[k - 1]) / (far[k] - far[k - 1]), shade(shares[row] ?? 0.25)];
    return [[xs[k - 1], ys[k - 1], colour, 0], [xs[k - 1] + part * (xs[k] - xs[k - 1]), ys[k - 1] + part * (ys[k] - ys[k - 1]), colour, 9]];
  });
  const [color, size] = [2, 3].map((column) => points.map((point) => point[column]));
  return mark(points, { symbol: "arrow", angleref: "previous", color, size, opacity: 1, line: { width: 0 } });
}

function drawPlane() {
  const { attempt, across, up } = view;
  const [x, y] = [axisScale(across), axisScale(up)];
  const { plane } = storyAxes();
  const isMap = plane.is_north_up && across === plane.across && up === plane.up;
  sameScale(x, y, isMap ? plane.squeeze : 1);
  const pathsOf = ({ indices, positions }) => indices.map((_, row) => [x.of(positions[across][row]), y.of(positions[up][row])]);
  const opacity = attempt.indices.length > 30 ? 0.35 : 0.6;
  const traces = pathTraces(pathsOf, opacity, byCall() ? opacity : 0.12);
  traces.splice(1, 0, startMarks(pathsOf));
  if (attempt.indices.length <= MOST_HEADINGS && !attempt.is_summary) traces.splice(1, 0, headings(pathsOf, x, y));
  if (hasEnvelope()) {
    const [left, right] = [attempt.low, attempt.high].map((edge) => x.place(between(edge[across])));
    const [bottom, top] = [attempt.low, attempt.high].map((edge) => y.place(between(edge[up])));
    traces.unshift(band([left, right], [bottom, bottom], [top, top]));
  }
  let text = byCall() ? "" : `The starting positions are not all on record, so the ${attempt.goal} is not marked.`;
  if (attempt.target) {
    traces.push({
      x: [x.place(attempt.target[across])], y: [y.place(attempt.target[up])], mode: "markers", hoverinfo: "skip",
      marker: { symbol: "cross-thin", size: 16, line: { color: theme("ink"), width: 1.5 } },
    });
    text = `+ marks the ${attempt.goal}, (${number(attempt.target[across], 6)}, ${number(attempt.target[up], 6)}).`;
  }
  draw("plane", traces, { xaxis: x.axis, yaxis: y.axis });
  setText("plane-caption", `Agents move from □ to ●; Play shows how. ${isMap ? "North is up. " : ""}${scene()?.colours ? "A dot's colour is its cluster. " : ""}${text}`);
}
