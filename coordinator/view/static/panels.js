// The parts of the page that are text: the verdict, the agents, events and limits.

const FATES = { lost: "lost", left: "left", limit: "met a limit" };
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
  const { scene } = view;
  document.title = `${scene.headline} · deadbeat`;
  byId("verdict").className = `card ${scene.state}`;
  setText("swarm", scene.swarm);
  setText("terms", scene.terms.join(" · "));
  setText("headline", scene.headline);
  fill("problems", scene.problems, (text) => element("li", text));
  const losses = scene.events.filter(({ kind }) => kind === "lost").slice(-2);
  fill("notes", [...losses, ...scene.notes.map((text) => ({ text }))], ({ text, kind }) => element("li", text, kind));
  fill("figures", Object.entries(scene.figures), ([label, text]) => group("", element("dt", label), element("dd", text)));
}

function meter([label, share, text, isMet]) {
  const bar = element("dd", "", "bar");
  bar.style.setProperty("--share", `${100 * Math.min(share, 1)}%`);
  return group(isMet ? "met" : "", element("dt", label), bar, element("dd", text));
}

function showStory() {
  const { scene, take } = view;
  const [limits, control] = [take?.spending.limits ?? [], Object.entries(scene.control)];
  byId("story-card").hidden = !scene.events.length;
  byId("traffic-card").hidden = !take || !(limits.length + control.length);
  byId("limits-part").hidden = !limits.length;
  byId("control-part").hidden = !control.length;
  fill("events", scene.events, ({ kind, text }) => element("li", text, kind));
  fill("limits", limits.map(({ flag, allowed, used, is_met, needed }) => {
    let text = used === null ? whole(allowed) : `${whole(used)} of ${whole(allowed)}`;
    if (is_met) text += needed === null ? ", met" : `, needs ${whole(needed)}`;
    return [flag, allowed ? (used ?? 0) / allowed : 1, text, is_met];
  }), meter);
  const most = Math.max(...control.map(([, count]) => count));
  fill("control", control.map(([kind, count]) => [kind, count / most, whole(count)]), meter);
}

function agentChip({ index, name, fate, colour }) {
  const chip = element(index === undefined ? "span" : "button", "", "agent");
  const dot = element("i");
  dot.style.background = colour ?? "";
  chip.append(dot);
  if (index === undefined) chip.classList.add("waiting");
  else {
    chip.dataset.index = index;
    chip.append(element("b", String(index)));
    chip.addEventListener("click", () => pick(index));
  }
  if (name !== "" && name !== String(index)) {
    chip.append(element("bdi", name, /^\d+$/.test(name) ? "numeral" : ""));
  }
  if (fate) chip.append(element("em", FATES[fate]));
  return chip;
}

function showAgents() {
  const { scene, take } = view;
  const seated = (take?.indices ?? []).map((index, row) => ({
    index,
    name: take.names[row],
    fate: take.fates[row],
    colour: startOf(row) === null ? null : shade(shareOf(startOf(row))),
  }));
  const agents = [...seated, ...scene.waiting.map((name) => ({ name }))];
  byId("agents-card").hidden = !agents.length;
  byId("panels").classList.toggle("crowded", agents.length > 12);
  fill("agents", agents, agentChip);
  const sentences = [];
  if (take) {
    const some = seated.length < take.size ? `${seated.length} of the ` : "";
    const named = seated.some(({ index, name }) => name !== String(index)) ? " and name" : "";
    sentences.push(`${some}${plural(take.size, "agent")} of roster ${take.roster}, by index${named}.`);
    if (take.coordinates.length) sentences.push("Colour is starting position.");
  }
  if (scene.waiting_count) {
    const some = scene.waiting.length < scene.waiting_count ? ` The first ${scene.waiting.length} are listed.` : "";
    sentences.push(`${plural(scene.waiting_count, "agent")} heard, with no index.${some}`);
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
  const { scene, take } = view;
  const sentences = [];
  if (take?.is_summary) {
    sentences.push(`This run kept a summary: the shaded envelope of all ${plural(take.size, "agent")}, with positions for the first and last round only.`);
  } else if (take && take.indices.length < take.size) {
    sentences.push(`Lines and dots are a sample of ${take.indices.length} agents. The shaded envelope, errors and totals cover all ${whole(take.size)}.`);
  }
  if (take && take.rounds.length <= take.rounds.at(-1)) {
    sentences.push(`${take.rounds.length - 1} of the ${whole(take.rounds.at(-1))} rounds are drawn.`);
  }
  if (take && take.coordinates.length < take.width) {
    sentences.push(`The first ${take.coordinates.length} of ${whole(take.width)} coordinates can be drawn; the error covers all.`);
  }
  const calls = new Set(scene.takes.map(({ call }) => call)).size;
  if (calls && calls < scene.calls) {
    sentences.push(`The page holds ${calls} of ${whole(scene.calls)} calls; deadbeat report --call shows any other.`);
  }
  byId("sampling").hidden = !sentences.length;
  setText("sampling", sentences.join(" "));
}

function showChoices() {
  const { scene, take } = view;
  const option = ([value, text]) => Object.assign(element("option", text), { value });
  const label = ({ call, roster, size, agreed }) => {
    const which = scene.calls > 1 ? `Call ${call}, roster ${roster}` : `Roster ${roster}`;
    return `${which}: ${plural(size, "agent")}${agreed === null ? "" : ", agreed"}`;
  };
  fill("takes", scene.takes.map((each) => [each.key, label(each)]), option);
  byId("takes").value = take.key;
  byId("takes").hidden = scene.takes.length < 2;
  const coordinates = take.coordinates.map((name, c) => [c, name]);
  for (const [id, chosen, least] of [["coordinate", view.across, 2], ["second", view.up, 3]]) {
    fill(id, coordinates.filter(([c]) => id === "coordinate" || c !== view.across), option);
    byId(id).value = chosen;
    byId(id).hidden = coordinates.length < least;
  }
}
