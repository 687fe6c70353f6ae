// What every panel shares. Text from a record reaches the page through textContent alone.

const byId = (id) => document.getElementById(id);

/** What is on show: the view model, and one attempt of it, which is a call or a program's calls under
 *  one roster. `at` is a place in `attempt.rounds`, between two of them while playing. `picked` is
 *  the index of the agent `pickedName` in this attempt. `gone` says why a live run no longer answers. */
const view = { model: null, attempt: null, at: 0, picked: null, pickedName: null, across: 0, up: 1, hasOwnPlane: false, linear: null, measure: null, gone: null };
const step = () => Math.floor(view.at + 1e-9);
const lastStep = () => view.attempt.rounds.length - 1;

function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  made.className = className;
  return made;
}

const option = ([value, text]) => Object.assign(element("option", text), { value });

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const whole = (count) => count.toLocaleString("en-US");
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const known = (values) => values.filter((value) => value !== null);

function number(value, digits = 3) {
  if (value === null) return "unknown";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

/** The row of the sample that holds an agent, or -1. */
const rowOf = (index) => view.attempt.indices.indexOf(index);
const pickedRow = () => (view.picked === null ? -1 : rowOf(view.picked));
const sourcesOf = (row) => view.attempt.wirings[view.attempt.wiring_of[step()]][row];

const agentLabel = (row) => view.attempt.labels[view.attempt.indices[row]];

/** A series' value at `view.at`. */
function between(values) {
  const [from, part] = [values[step()], view.at - step()];
  const to = values[step() + 1] ?? null;
  if (part < 1e-6 || from === null) return from;
  return to === null ? from : from * (1 - part) + to * part;
}

/** A series as far as `view.at`. */
const soFar = (values) => [...values.slice(0, step() + 1), between(values)];

// Blue to orange by way of purple: it reads on light and dark, and for the colour-blind.
const RAMP = [[24, 150, 200], [70, 105, 215], [160, 80, 190], [225, 80, 110], [240, 150, 30]];
const SHADES = 12;

const CLUSTERS = ["#2a78c2", "#e8801a", "#2e9e5b", "#d6455d", "#8a5fd0", "#16a5b0", "#c9a400", "#d060b0", "#8c6a4a"];

/** For agents that move: where they are now, and with a radius their clusters. */
const scene = () => view.attempt.scenes[step()];
const clusterColour = (row) => (scene()?.colours ? CLUSTERS[scene().colours[row]] ?? theme("faint") : null);

function shade(share) {
  const place = Math.min(Math.max(share, 0), 1) * (RAMP.length - 1);
  const low = Math.min(Math.floor(place), RAMP.length - 2);
  const mixed = RAMP[low].map((c, i) => Math.round(c + (RAMP[low + 1][i] - c) * (place - low)));
  return `rgb(${mixed})`;
}
