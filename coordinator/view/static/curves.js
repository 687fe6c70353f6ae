// Error, messages and reach, by round.

/** One series: faint ahead, and solid up to the round on show. */
function curve(values, describe) {
  const [x, k] = [roundPlaces(), step()];
  const size = x.map((_, place) => (place === k ? 10 : x.length > 30 ? 0 : 5));
  return [
    line(x.slice(k), values.slice(k), theme("faint"), 1),
    line(x.slice(0, k + 1), values.slice(0, k + 1), theme("accent"), 2),
    {
      x, y: values, mode: "markers", hoverinfo: "text", cliponaxis: false,
      hovertext: view.take.rounds.map((round, place) => `Round ${whole(round)}: ${describe(place)}`),
      marker: { size, opacity: 1, line: { width: 0 }, color: x.map((_, place) => theme(place <= k ? "accent" : "faint")) },
    },
  ];
}

/** Logarithms are taken here, so that an error of 0 or of 1e-320 can stand on the axis. */
function powerAxis(bottom, top, zero) {
  const every = Math.max(1, Math.ceil((top - bottom) / 5));
  const powers = [];
  for (let p = Math.ceil(bottom / every) * every; p <= top; p += every) {
    if (zero === null || p > zero + every / 2) powers.push(p);
  }
  const labels = powers.map((p) => (p === 0 ? "1" : `10<sup>${String(p).replace("-", "−")}</sup>`));
  return {
    range: [bottom, top],
    tickvals: zero === null ? powers : [zero, ...powers],
    ticktext: zero === null ? labels : ["0", ...labels],
  };
}

function drawError() {
  const { take } = view;
  const errors = take.target ? take.errors : take.spreads;
  const limit = Math.log10(take.tolerance ?? 1);
  const powers = [limit, ...known(errors).filter((error) => error > 0).map(Math.log10)];
  const [least, most] = [Math.min(...powers), Math.max(...powers)];
  const decades = Math.max(most - least, 4);
  const zero = errors.includes(0) ? least - 0.2 * decades : null;
  const values = errors.map((error) => (error === null ? null : error ? Math.log10(error) : zero));
  const marks = [level(limit, `tolerance ${number(take.tolerance)}`, theme("good"))];
  if (take.bound !== null) marks.push(upright(take.bound, `lower bound: ${plural(take.bound, "round")}`, theme("warn")));
  draw("error", curve(values, (k) => number(errors[k])), {
    xaxis: roundAxis(),
    yaxis: powerAxis((zero ?? least) - 0.08 * decades, most + 0.2 * decades, zero),
    marks,
  });
  const [k, error] = [step(), errors[step()]];
  const among = take.reported[k] < take.size ? `, among the ${whole(take.reported[k])} that reported` : "";
  setText("error-caption", take.target
    ? `Farthest from the ${take.goal}${among}: ${number(error)}.`
    : `Spread${among}: ${number(error)}. The ${take.goal} needs every starting position.`);
}

const span = (fewest, most) => (fewest === most ? whole(most) : `${whole(fewest)} to ${whole(most)}`);

function drawSent() {
  const { fewest, most, sampled, allowed, refused } = view.take.spending;
  const [x, k, row] = [roundPlaces(), step(), pickedRow()];
  const traces = [band(x, fewest, most), ...curve(most, (place) => span(fewest[place], most[place]))];
  if (row >= 0) traces.push(line(x.slice(0, k + 1), sampled[row].slice(0, k + 1), theme("picked"), 1.5));
  const marks = allowed === null ? [] : [level(allowed, `limit ${whole(allowed)}`, theme("bad"))];
  if (refused) {
    traces.push({
      x: [x.at(-1), along(refused[0])], y: [most.at(-1), refused[1]], mode: "lines+markers", hoverinfo: "skip",
      line: { color: theme("bad"), width: 1.5, dash: "dot" }, cliponaxis: false,
      marker: { symbol: "x", size: [0, 11], opacity: 1, color: theme("bad"), line: { width: 0 } },
    });
  }
  const top = Math.max(most.at(-1), allowed ?? 0, refused?.[1] ?? 0, 1);
  const yaxis = { range: [-0.05 * top, 1.15 * top], ...(top < 5 ? { dtick: 1 } : { nticks: 6 }) };
  draw("sent", traces, { xaxis: roundAxis(), yaxis, marks });
  let text = `Data messages sent so far: ${span(fewest[k], most[k])}`;
  text += most[0] ? ", counting earlier rosters." : ".";
  if (row >= 0) text += ` Agent ${view.take.indices[row]}: ${whole(sampled[row][k])}.`;
  if (refused) text += ` Round ${refused[0]} needs ${whole(refused[1])}.`;
  setText("sent-caption", text);
}

function drawHeard() {
  const { size, heard } = view.take;
  const [x, k] = [roundPlaces(), step()];
  const logs = (counts) => counts.map((count) => (count === null ? null : Math.log10(count)));
  const told = (place) => (heard.fewest[place] === null ? "not worked out" : span(heard.fewest[place], heard.most[place]));
  const top = Math.log10(Math.max(size, 2));
  const base = heard.bound[1] > 1 && heard.bound[1] < size && size <= 1000 ? heard.bound[1] : 10;
  const ticks = [];
  for (let count = 1; count < size && Math.log10(count) < 0.92 * top; count *= base) ticks.push(count);
  ticks.push(size);
  const traces = [
    band(x, logs(heard.fewest), logs(heard.most)),
    line(x, logs(heard.bound), theme("warn"), 6, { opacity: 0.28 }),
    ...curve(logs(heard.fewest), told),
  ];
  draw("heard", traces, {
    xaxis: roundAxis(),
    yaxis: { range: [-0.06 * top, 1.17 * top], tickvals: logs(ticks), ticktext: ticks.map(whole) },
    marks: [level(Math.log10(size), "the mean needs all", theme("good"))],
  });
  const who = heard.followed < size ? `Each of ${heard.followed} sampled agents` : "Each agent";
  setText("heard-caption", heard.fewest[k] === null
    ? "This run is too long to follow to this round."
    : `${who}: ${told(k)} of ${whole(size)}. Amber is the most that the degree allows.`);
}
