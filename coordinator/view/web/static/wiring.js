// The network: a dot for each agent, and a curve for each link. Colour is position at this round.

const RING = 148;
const MOST_LINKS = 3000;
const MOST_ARROWS = 40;
const LONGEST_LABEL = 13;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

const isRing = () => view.attempt.layout === "ring";
const placeOf = (index) => (scene() ?? view.attempt).places[index];
const labelWidth = (text) => 6.2 * text.length;

/** Long names often differ only at their ends. */
function shortened(name) {
  const [letters, half] = [[...name], LONGEST_LABEL >> 1];
  return letters.length > LONGEST_LABEL ? [...letters.slice(0, half), "…", ...letters.slice(-half)].join("") : name;
}

/** Long names leave less room for the drawing. */
function wiringScale() {
  const widest = Math.max(...view.attempt.names.map(shortened).map(labelWidth));
  return RING - Math.max(0, widest - 14) * (isRing() ? 1 : 0.3);
}

/** A link's three points. On a ring it bows towards the centre, and most between near neighbours. */
function arc(a, b) {
  const pull = isRing() ? 0.75 - (0.3 * Math.hypot(a[0] - b[0], a[1] - b[1])) / Math.hypot(...a) : 1;
  return [a, [(pull * (a[0] + b[0])) / 2, (pull * (a[1] + b[1])) / 2], b];
}

const point = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const outline = ([a, bend, b]) => `M${point(a)}Q${point(bend)} ${point(b)}`;

/** The corners of an arrowhead on a link, `gap` short of its end. */
function arrowhead([a, bend, b], gap, size) {
  const share = Math.min(0.5, (gap + size / 2) / (2 * Math.hypot(bend[0] - b[0], bend[1] - b[1])));
  const on = [0, 1].map((c) => share ** 2 * a[c] + 2 * share * (1 - share) * bend[c] + (1 - share) ** 2 * b[c]);
  const length = Math.hypot(on[0] - b[0], on[1] - b[1]) || 1;
  const [dx, dy] = [(on[0] - b[0]) / length, (on[1] - b[1]) / length];
  const back = (far, aside = 0) => [b[0] + dx * far - dy * aside, b[1] + dy * far + dx * aside];
  return `M${[back(gap), back(gap + size, 0.38 * size), back(gap + size, -0.38 * size)].map(point).join("L")}Z`;
}

/** The important names first, then others wherever there is room. Each is [name, place, class]. */
function nameLabels(labels, radius) {
  const placed = [];
  const dots = labels.map(([, place]) => place);
  const room = labels.length > 40 ? 9 : 0;
  return labels.flatMap(([name, [cx, cy], kind]) => {
    const text = kind === "strong" && name.length <= 4 * LONGEST_LABEL ? name : shortened(name);
    const [width, far] = [labelWidth(text), Math.hypot(cx, cy)];
    const sides = isRing() && far ? [[cx / far, cy / far]] : [[0, -1], [0, 1], [1, 0], [-1, 0]];
    const free = sides.map(([dx, dy]) => ({
      x: Math.max(-179 + width / 2, Math.min(179 - width / 2, cx + dx * (radius + (isRing() ? 5 : 2) + width / 2))),
      y: cy + dy * (radius + (isRing() ? 10 : 7)),
    })).filter(({ x, y }) => !placed.some((p) => Math.abs(p.x - x) < (p.width + width) / 2 + room && Math.abs(p.y - y) < 11 + room));
    const coversDot = ({ x, y }) => dots.some((dot) => Math.abs(dot[0] - x) < radius + width / 2 && Math.abs(dot[1] - y) < radius + 5);
    const spot = free.find((each) => !coversDot(each)) ?? free[0];
    if (!spot) return [];
    placed.push({ ...spot, width });
    return shape("text", { ...spot, class: kind }, text);
  });
}

function cross([cx, cy], radius) {
  const arm = Math.max(4, 0.6 * radius);
  return shape("path", { class: "cross", d: `M${cx - arm} ${cy - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}` });
}

function drawWiring() {
  const { attempt } = view;
  const [k, picked, scale] = [step(), pickedRow(), wiringScale()];
  const scaled = ([x, y]) => [scale * x, -scale * y];
  const at = (index) => scaled(placeOf(index));
  const absent = scene() ? [] : attempt.absent;
  const dots = attempt.indices.length + absent.length;
  const radius = Math.max(1.8, Math.min(scene() ? 6 : 12, isRing() ? (0.36 * 2 * Math.PI * scale) / dots : 40 / Math.sqrt(dots)));
  const wiring = attempt.wirings[attempt.wiring_of[k]];
  const count = attempt.source_counts[attempt.wiring_of[k]].reduce((sum, each) => sum + each, 0);
  const links = count > MOST_LINKS ? [] : wiring.flatMap((sources, row) =>
    sources.filter((source) => source !== attempt.indices[row]).map((source) => [source, attempt.indices[row]]));
  const oneWay = links.filter(([source, reader]) => (rowOf(source) < 0 ? attempt.is_one_way : !wiring[rowOf(source)].includes(reader)));
  const curveOf = ([source, reader]) => arc(at(source), at(reader));
  const others = picked < 0 ? [] : sourcesOf(picked).filter((source) => source !== view.picked);
  const drawn = others.filter((_, place) => place % Math.ceil(others.length / MOST_ARROWS) === 0);
  const [opacity, headSize] = [picked < 0 ? 0.8 : 0.35, Math.max(5, Math.min(9, radius))];
  const parts = [
    shape("path", { class: "links", d: links.map(curveOf).map(outline).join(""), "stroke-width": count > 100 ? 0.5 : 1, opacity }),
    shape("path", { class: "heads", d: oneWay.map((link) => arrowhead(curveOf(link), radius + 1, headSize)).join(""), opacity }),
    ...drawn.map((source) => curveOf([source, view.picked])).flatMap((curve) => [
      shape("path", { class: "read", d: outline(curve) }),
      shape("path", { class: "head", d: arrowhead(curve, radius + 3, 10) }),
    ]),
  ];
  for (const { name, status, place } of absent) {
    const [cx, cy] = scaled(place);
    parts.push(shape("circle", { class: "blank absent", cx, cy, r: radius }));
    parts.at(-1).append(shape("title", {}, `Agent ${name}: ${STATUS_LABELS[status]}`));
    if (isLost(status)) parts.push(cross([cx, cy], radius));
  }
  attempt.indices.forEach((index, row) => {
    const [cx, cy] = at(index);
    const adopted = k === lastStep() && attempt.adopters.includes(row) ? attempt.target?.[view.across] : null;
    const value = attempt.positions[view.across]?.[row][k] ?? adopted ?? null;
    const isGone = isLost(attempt.statuses[row]) && (value === null || k === lastStep());
    const paint = value === null || isGone ? { class: "blank" } : { fill: clusterColour(row) ?? shade(shareOf(value)), "fill-opacity": isSilent(row) ? SILENT_OPACITY : 1 };
    parts.push(shape("circle", { cx, cy, r: radius, "data-index": index, ...paint }));
    parts.at(-1).append(shape("title", {}, `Agent ${agentLabel(row)}`));
    if (isGone) parts.push(cross([cx, cy], radius));
  });
  if (picked >= 0) parts.push(shape("circle", { class: "ring", cx: at(view.picked)[0], cy: at(view.picked)[1], r: radius + 2 }));
  const label = (kind) => (index) => [attempt.labels[index], at(index), kind];
  const labels = [
    ...(picked < 0 ? [] : [view.picked, ...drawn]).map(label("strong")),
    ...absent.map(({ name, status, place }) => [name, scaled(place), isLost(status) ? "lost" : ""]),
    ...(scene() && attempt.indices.length > FEW_AGENTS ? [] : attempt.indices).filter((index) => index !== view.picked && !drawn.includes(index)).map(label("")),
  ];
  byId("wiring").replaceChildren(...parts, ...nameLabels(labels, radius));
  setText("wiring-caption", wiringCaption(picked, count, oneWay.length, links.length));
}

function wiringCaption(picked, count, oneWay, links) {
  const { attempt } = view;
  if (attempt.size === 1) return "One agent has nobody to read from.";
  if (picked < 0) {
    let arrows = oneWay ? `Arrows point to the reader${oneWay < links ? "; other links go both ways" : ""}.` : "Links go both ways.";
    if (!links) arrows = count > MOST_LINKS ? "There are too many links to draw." : "";
    const colour = scene()?.colours ? `${plural(scene().clusters, "cluster")}, by colour; grey agents are alone.` : attempt.coordinates.length ? `Colour is ${byCall() ? "value" : "position"}${attempt.silent_counts?.[step()] ? "; pale agents are silent" : ""}.` : "";
    return `${attempt.layout_note}. ${arrows} ${colour} Pick one to see whom it reads from.`;
  }
  return readsFrom(picked, 9);
}

function readsFrom(picked, most) {
  const { attempt } = view;
  const sources = sourcesOf(picked).map((source) => (source === view.picked ? "itself" : attempt.labels[source]));
  const total = attempt.source_counts[attempt.wiring_of[step()]][picked];
  const first = sources.slice(0, total > most ? most - 1 : most);
  const named = first.length < total ? [...first, `${whole(total - first.length)} more`] : first;
  const list = named.length > 1 ? `${named.slice(0, -1).join(", ")} and ${named.at(-1)}` : named[0] ?? "nobody";
  const when = attempt.wirings.length > 1 ? ` in ${attempt.unit} ${whole(Math.max(byCall() ? 0 : 1, attempt.rounds[step()]))}` : "";
  return `Agent ${agentLabel(picked)} reads from ${list}${when}.`;
}

/** Dots can be smaller than a finger, so a click near one picks the nearest. */
byId("wiring").addEventListener("click", (event) => {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("wiring").getScreenCTM().inverse());
  const [{ indices }, scale] = [view.attempt, wiringScale()];
  const distances = indices.map((index) => Math.hypot(scale * placeOf(index)[0] - at.x, scale * placeOf(index)[1] + at.y));
  const nearest = Math.min(...distances);
  pick(nearest < 30 ? view.attempt.indices[distances.indexOf(nearest)] : null);
});
