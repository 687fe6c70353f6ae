// Error, messages and reach, by round; and the numbers that a program logged.

/** One series of each attempt of the story: faint ahead, and solid up to the round on show. */
function curves(valuesOf, describe) {
  const [{ places }, past, isShort] = [storyAxis(), earlier(), stepsIn(story()) <= 30];
  return story().flatMap((attempt) => {
    const [x, values, isNow] = [places(attempt), valuesOf(attempt), attempt === view.attempt];
    const k = isNow ? step() : past.includes(attempt) ? x.length : -1;
    const size = x.map((_, place) => (place === k ? 10 : isShort ? 5 : 0));
    return [
      line(x.slice(Math.max(k, 0)), values.slice(Math.max(k, 0)), theme("faint"), 1),
      line(x.slice(0, k + 1), values.slice(0, k + 1), theme("accent"), 2),
      {
        x, y: values, mode: "markers", hoverinfo: "text", cliponaxis: false,
        hovertext: attempt.rounds.map((round, place) => `${capital(attempt.unit)} ${whole(round)}: ${describe(attempt, place)}`),
        marker: { size, opacity: 1, line: { width: 0 }, color: x.map((_, place) => theme(place <= k ? "accent" : "faint")) },
      },
    ];
  });
}

function drawError() {
  const [{ attempt }, last] = [view, story().at(-1)];
  const errorsOf = (each) => (each.target ? each.errors : each.spreads);
  const limits = last.tolerance ? [Math.log10(last.tolerance)] : [];
  const { zero } = storyAxes().error;
  const valuesOf = (each) => errorsOf(each).map((error) => (error === null ? null : error ? Math.log10(error) : zero));
  const marks = [...limits.map((limit) => level(limit, `tolerance ${number(last.tolerance)}`, theme("good"))), ...changeMarks()];
  if (last.bound !== null) {
    marks.push(verticalLine(storyAxis().along(last, last.bound), `lower bound: ${plural(last.bound, "round")}`, theme("warn")));
  }
  draw("error", curves(valuesOf, (each, k) => number(errorsOf(each)[k])), {
    xaxis: roundAxis(),
    yaxis: powerAxis(storyAxes().error),
    marks,
  });
  const [k, error] = [step(), number(errorsOf(attempt)[step()])];
  const count = attempt.reported[k];
  const among = (count > 1 || attempt.target) && count < attempt.size ? `, among the ${whole(count)} that ${hasSilence() ? "have passed one" : "reported"}` : "";
  let text = `Spread${among}: ${error}. The ${attempt.goal} needs every starting position.`;
  if (attempt.target) text = `Farthest from the ${attempt.goal}${among}: ${error}.`;
  if (byCall()) text = `The widest gap between two agents' ${hasSilence() ? "latest " : ""}values${among}: ${error}.`;
  setText("error-title", byCall() ? "Disagreement" : "Error");
  setText("error-caption", text);
}

const span = (fewest, most) => (fewest === most ? whole(most) : `${whole(fewest)} to ${whole(most)}`);

function drawSent() {
  const [{ along, places }, last] = [storyAxis(), story().at(-1)];
  const [{ fewest, most, sampled, busiest }, { allowed, refused }] = [view.attempt.traffic, last.traffic];
  const [k, row] = [step(), pickedRow()];
  const traces = [
    ...story().map((each) => band(places(each), each.traffic.fewest, each.traffic.most)),
    ...curves(({ traffic }) => traffic.most, ({ traffic }, place) => span(traffic.fewest[place], traffic.most[place])),
  ];
  if (row >= 0) traces.push(line(places(view.attempt).slice(0, k + 1), sampled[row].slice(0, k + 1), theme("picked"), 1.5));
  const marks = allowed === null ? [] : [level(allowed, `limit ${whole(allowed)}`, theme("bad"))];
  if (refused) {
    traces.push({
      x: [places(last).at(-1), along(last, refused[0])], y: [last.traffic.most.at(-1), refused[1]], mode: "lines+markers", hoverinfo: "skip",
      line: { color: theme("bad"), width: 1.5, dash: "dot" }, cliponaxis: false,
      marker: { symbol: "x", size: [0, 11], opacity: 1, color: theme("bad"), line: { width: 0 } },
    });
  }
  draw("sent", traces, { xaxis: roundAxis(), yaxis: countAxis(storyAxes().sent), marks: [...marks, ...changeMarks()] });
  let text = `Data messages sent so far${!byCall() && view.model.calls > 1 ? " in this call" : ""}: ${span(fewest[k], most[k])}`;
  text += isLogged() ? "." : byCall() ? ", in calls of every kind." : most[0] ? ", counting earlier rosters." : ".";
  if (busiest[k]) text += ` Busiest: ${busiest[k]}.`;
  if (row >= 0) text += ` Agent ${agentLabel(row)}: ${whole(sampled[row][k])}.`;
  if (refused) text += ` Round ${refused[0]} needs ${whole(refused[1])}.`;
  setText("sent-caption", text);
}

function drawHeard() {
  const [{ size, heard }, { places }, k] = [view.attempt, storyAxis(), step()];
  const logs = (counts) => counts.map((count) => (count === null ? null : Math.log10(count)));
  const describe = ({ heard: { fewest, most } }, place) => (fewest[place] === null ? "not worked out" : span(fewest[place], most[place]));
  const top = Math.log10(Math.max(...story().map((each) => each.size), 2));
  const base = heard.bound[1] > 1 && heard.bound[1] < size && size <= 1000 ? heard.bound[1] : 10;
  const ticks = [];
  for (let count = 1; count < size && Math.log10(count) < 0.92 * Math.log10(size); count *= base) ticks.push(count);
  ticks.push(size);
  const traces = [
    ...story().flatMap((each) => [
      band(places(each), logs(each.heard.fewest), logs(each.heard.most)),
      line(places(each), logs(each.heard.bound), theme("warn"), 6, { opacity: 0.28 }),
    ]),
    ...curves((each) => logs(each.heard.fewest), describe),
  ];
  draw("heard", traces, {
    xaxis: roundAxis(),
    yaxis: { range: [-0.06 * top, 1.17 * top], tickvals: logs(ticks), ticktext: ticks.map(whole) },
    marks: [level(Math.log10(size), "the mean needs all", theme("good")), ...changeMarks()],
  });
  const who = heard.followed < size ? `Each of ${heard.followed} sampled agents` : "Each agent";
  setText("heard-caption", heard.fewest[k] === null
    ? "This run is too long to follow to this round."
    : `${who}: ${describe(view.attempt, k)} of ${whole(size)}. Amber is the most that the degree allows.`);
}

/** A card for each logged number, after the plane and the wiring. */
function drawLogged() {
  const { curves } = view.model;
  fill("logged", curves.map(({ name }) => name), (name, k) => {
    const chart = Object.assign(element("div", "", "chart"), { id: `logged-${k}` });
    return group("card", element("h2", name), element("p", "", "caption"), chart);
  });
  curves.forEach(({ times, means, heights: [low, mean, high], time_axis, axis }, k) => {
    const hovertext = times.map((time, place) => `${time_axis.title} ${whole(time)}: ${number(means[place], 6)}`);
    const curve = line(times, mean, theme("accent"), 2, { hovertext, hoverinfo: "text", mode: times.length > 1 ? "lines" : "markers" });
    byId(`logged-${k}`).previousSibling.textContent = `The agents' mean, and their range. The last mean is ${number(means.at(-1), 6)}.`;
    draw(`logged-${k}`, [band(times, low, high), curve], { xaxis: timeAxis(time_axis), yaxis: "zero" in axis ? powerAxis(axis) : valueAxis(axis) });
  });
}
