// The parts of the page that are text: the verdict, events and limits.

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
  const [state, headline, problems] = view.gone
    ? ["failed", "The run is gone", [view.gone, `Last seen: ${model.headline}.`]]
    : [model.state, model.headline, model.problems];
  document.title = [model.swarm, headline, "deadbeat"].filter(Boolean).join(" · ");
  byId("verdict").className = `card ${state}`;
  setText("swarm", model.swarm);
  setText("terms", model.settings.join(" · "));
  setText("headline", headline);
  fill("problems", problems, (text) => element("li", text));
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
  byId("traffic-card").hidden = !attempt || !(limits.length + model.budgets.length + control.length);
  byId("budgets-part").hidden = !model.budgets.length;
  byId("limits-part").hidden = !limits.length;
  byId("control-part").hidden = !control.length;
  fill("events", model.events, ({ kind, text }) => element("li", text, kind));
  fill("limits", limits.map(({ flag, allowed, used, is_met, needed }) => {
    let text = used === null ? whole(allowed) : `${whole(used)} of ${whole(allowed)}`;
    if (is_met) text += needed === null ? ", reached" : `, needs ${whole(needed)}`;
    return [flag, allowed ? (used ?? 0) / allowed : 1, text, is_met];
  }), meter);
  fill("budgets", model.budgets.map(({ flag, allowed, used, is_met }) => [flag, allowed ? used / allowed : 1, `${whole(used)} of ${whole(allowed)}`, is_met]), meter);
  const most = Math.max(...control.map(([, count]) => count));
  fill("control", control.map(([kind, count]) => [kind, count / most, whole(count)]), meter);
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
  if (attempt?.unit === "second") {
    sentences.push(`The charts show each agent's latest ${attempt.title}, at even times since the swarm formed.`);
  } else if (attempt && isLogged()) {
    const isWhole = story().every(({ rounds }) => rounds.at(-1) - rounds[0] < rounds.length);
    sentences.push(`The charts show the ${attempt.title}${isWhole ? "" : `, at ${whole(stepsIn(story()))} moments`}.`);
  } else if (attempt && byCall()) {
    const drawn = stepsIn(story());
    const share = drawn < model.calls ? ` (${whole(drawn)} of the run's ${whole(model.calls)} calls are drawn)` : "";
    sentences.push(`The charts show the values that agents passed to ${attempt.title.replace(/, /, " in ")}${share}.`.replace("….", "…"));
    if (hasSilence()) sentences.push("A silent agent is drawn at the last value that it passed, which may not be where it is.");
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
