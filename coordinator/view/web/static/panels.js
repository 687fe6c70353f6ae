// The parts of the page that are text: the verdict, the agents, events and limits.

const STATUS_LABELS = { lost: "lost", left: "left", raised: "raised an error", split: "split off", dissent: "another result", limit: "stopped by a limit" };
const filled = new Map();

/** Rebuild a list only when its content changes, so that focus and scrolling survive updates. */
function fill(id, items, make) {
  const content = JSON.stringify(items);
  if (filled.get(id) === content) return;
  filled.set(id, content);
  byId(id).replaceChildren(...items.map(make));
}

function group(className, ...children) {
  const made = element("div", "", className);
  made.append(...children);
  return made;
}

function showVerdict() {
  const { model } = view;
  document.title = `${model.headline} · deadbeat`;
  byId("verdict").className = `card ${model.state}`;
  setText("swarm", model.swarm);
  setText("terms", model.settings.join(" · "));
  setText("headline", model.headline);
  fill("problems", model.problems, (text) => element("li", text));
  const losses = model.events.filter(({ kind }) => kind === "lost").slice(-2);
  fill("notes", [...losses, ...model.notes.map((text) => ({ text }))], ({ text, kind }) => element("li", text, kind));
  fill("figures", Object.entries(model.figures), ([label, text]) => group("", element("dt", label), element("dd", text)));
}

function meter([label, share, text, isMet]) {
  const bar = element("dd", "", "bar");
  bar.style.setProperty("--share", `${100 * Math.min(share, 1)}%`);
  return group(isMet ? "met" : "", element("dt", label), bar, element("dd", text));
}

function showTimeline() {
  const { model, attempt } = view;
  const [limits, control] = [attempt?.traffic.limits ?? [], Object.entries(model.control)];
  byId("timeline-card").hidden = !model.events.length;
  byId("traffic-card").hidden = !attempt || !(limits.length + control.length);
  byId("limits-part").hidden = !limits.length;
  byId("control-part").hidden = !control.length;
  fill("events", model.events, ({ kind, text }) => element("li", text, kind));
  fill("limits", limits.map(({ flag, allowed, used, is_met, needed }) => {
    let text = used === null ? whole(allowed) : `${whole(used)} of ${whole(allowed)}`;
    if (is_met) text += needed === null ? ", reached" : `, needs ${whole(needed)}`;
    return [flag, allowed ? (used ?? 0) / allowed : 1, text, is_met];
  }), meter);
  const most = Math.max(...control.map(([, count]) => count));
  fill("control", control.map(([kind, count]) => [kind, count / most, whole(count)]), meter);
}

function agentChip({ index, name, status, colour }) {
  const chip = element(index === undefined ? "span" : "button", "", "agent");
  const dot = element("i");
  dot.style.background = colour ?? "";
  chip.append(dot);
  if (index === undefined) chip.classList.add("waiting");
  else {
    chip.dataset.index = index;
    chip.addEventListener("click", () => pick(index));
  }
  chip.append(element("bdi", name));
  if (index !== undefined) chip.title = `Index ${index}`;
  if (status) chip.append(element("em", STATUS_LABELS[status], status));
  return chip;
}

function showAgents() {
  const { model, attempt } = view;
  const shares = attempt && startShares(attempt);
  const indexed = (attempt?.indices ?? []).map((index, row) => ({
    index,
    name: agentLabel(row),
    status: attempt.statuses[row],
    colour: shares[row] === null ? null : shade(shares[row]),
  }));
  const agents = [...indexed, ...(attempt?.absent ?? []).map(({ name, status }) => ({ name, status })), ...model.waiting.map((name) => ({ name }))];
  byId("agents-card").hidden = !agents.length;
  byId("panels").classList.toggle("crowded", agents.length > 12);
  fill("agents", agents, agentChip);
  const sentences = [];
  if (attempt) {
    const some = indexed.length < attempt.size ? `${indexed.length} of the ` : "";
    sentences.push(`${some}${plural(attempt.size, "agent")} of roster ${attempt.roster}, by name, in order of index.`);
    if (attempt.coordinates.length) sentences.push("Colour is starting position.");
  }
  if (model.waiting_count) {
    const some = model.waiting.length < model.waiting_count ? ` The first ${model.waiting.length} are listed.` : "";
    sentences.push(`${plural(model.waiting_count, "agent")} heard, with no index.${some}`);
  }
  setText("agents-caption", sentences.join(" "));
}

function markAgents() {
  const sources = new Set(pickedRow() < 0 ? [] : sourcesOf(pickedRow()));
  for (const chip of byId("agents").querySelectorAll("button")) {
    const index = Number(chip.dataset.index);
    chip.setAttribute("aria-pressed", index === view.picked);
    chip.classList.toggle("source", sources.has(index));
  }
}

/** Say what the page leaves out. */
function showSampling() {
  const { model, attempt } = view;
  const sentences = [];
  if (attempt?.is_summary) {
    sentences.push(`This run kept a summary: the shaded envelope of all ${plural(attempt.size, "agent")}, with positions for the first and last round only.`);
  } else if (attempt && attempt.indices.length < attempt.size) {
    sentences.push(`Lines and dots are a sample of ${attempt.indices.length} agents. The shaded envelope, errors and totals cover all ${whole(attempt.size)}.`);
  }
  if (attempt && isLogged()) {
    const isWhole = story().every(({ rounds }) => rounds.at(-1) - rounds[0] < rounds.length);
    sentences.push(`The charts show the ${attempt.title}${isWhole ? "" : `, at ${whole(stepsIn(story()))} moments`}.`);
  } else if (attempt && byCall()) {
    const drawn = stepsIn(story());
    const share = drawn < model.calls ? ` (${whole(drawn)} of the run's ${whole(model.calls)} calls are drawn)` : "";
    sentences.push(`The charts show the values that agents passed to ${attempt.title.replace(/, /, " in ")}${share}.`.replace("….", "…"));
  } else if (attempt && attempt.rounds.length <= attempt.rounds.at(-1)) {
    sentences.push(`${attempt.rounds.length - 1} of the ${whole(attempt.rounds.at(-1))} rounds are drawn.`);
  }
  if (attempt && attempt.coordinates.length < attempt.width) {
    sentences.push(`The first ${attempt.coordinates.length} of ${whole(attempt.width)} coordinates can be drawn; the error covers all.`);
  }
  const calls = new Set(model.attempts.map(({ call }) => call)).size;
  if (calls && calls < model.calls && !byCall()) {
    sentences.push(`The page holds the rounds of ${calls} of ${whole(model.calls)} calls; deadbeat report --call shows any other.`);
  }
  byId("sampling").hidden = !sentences.length;
  setText("sampling", sentences.join(" "));
}

function showChoices() {
  const { model, attempt } = view;
  const option = ([value, text]) => Object.assign(element("option", text), { value });
  const stories = [...new Map(allAttempts().map((each) => [each.story, capital(each.title)]))];
  fill("attempts", stories, option);
  byId("attempts").value = attempt.story;
  byId("attempts").hidden = stories.length < 2;
  byId("scale").hidden = !isLong();
  byId("linear").checked = !isLog();
  const coordinates = attempt.coordinates.map((name, c) => [c, name]);
  for (const [id, chosen, least] of [["coordinate", view.across, 2], ["second", view.up, 3]]) {
    fill(id, coordinates.filter(([c]) => id === "coordinate" || c !== view.across), option);
    byId(id).value = chosen;
    byId(id).hidden = coordinates.length < least;
  }
}
