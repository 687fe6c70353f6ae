// The agents on a ring, by index, with a curve for each link. Colour is position at this round.

const RING = 148;
const MOST_LINKS = 3000;
const MOST_ARROWS = 40;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function seatOf(index, radius = RING) {
  if (view.take.size === 1) return [0, radius - RING];
  const angle = (2 * Math.PI * index) / view.take.size;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
}

/** A link's three points. It bows towards the centre, and most between near neighbours. */
function arc(from, to) {
  const [a, b] = [seatOf(from), seatOf(to)];
  const pull = 0.75 - (0.3 * Math.hypot(a[0] - b[0], a[1] - b[1])) / RING;
  return [a, [(pull * (a[0] + b[0])) / 2, (pull * (a[1] + b[1])) / 2], b];
}

const point = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const outline = ([a, bend, b]) => `M${point(a)}Q${point(bend)} ${point(b)}`;

function arrow(from, to, gap) {
  const [a, bend, b] = arc(from, to);
  const length = Math.hypot(bend[0] - b[0], bend[1] - b[1]);
  const [dx, dy] = [(bend[0] - b[0]) / length, (bend[1] - b[1]) / length];
  const back = (far, aside = 0) => [b[0] + dx * far - dy * aside, b[1] + dy * far + dx * aside];
  return [
    shape("path", { class: "read", d: outline([a, bend, back(gap + 6)]) }),
    shape("polygon", { class: "head", points: [back(gap), back(gap + 9, 3.5), back(gap + 9, -3.5)].map(point).join(" ") }),
  ];
}

/** The important indices first, then others wherever there is room. */
function ringLabels(strong, radius) {
  const { size } = view.take;
  const every = size <= 32 ? 1 : [5, 2, 1].map((m) => m * 10 ** Math.floor(Math.log10(size / 5))).find((n) => size / n >= 5);
  const marks = Array.from({ length: Math.round(size / every) }, (_, k) => k * every);
  const placed = [];
  return [...strong, ...marks].flatMap((index, k) => {
    const width = 7.5 * String(index).length;
    const [x, y] = seatOf(index, RING + radius + 11);
    const shifted = Math.max(-179 + width / 2, Math.min(179 - width / 2, x + ((x / RING) * (width - 8)) / 2));
    if (placed.some((p) => Math.abs(p.x - shifted) < (p.width + width) / 2 && Math.abs(p.y - y) < 11)) return [];
    placed.push({ x: shifted, y, width });
    return shape("text", { x: shifted, y, class: k < strong.length ? "strong" : "" }, String(index));
  });
}

function drawWiring() {
  const { take } = view;
  const [k, picked] = [step(), pickedRow()];
  const radius = Math.max(1.8, Math.min(12, (0.42 * 2 * Math.PI * RING) / take.indices.length));
  const wiring = take.wirings[take.wiring_of[k]];
  const count = wiring.reduce((sum, sources) => sum + sources.length, 0);
  const links = count > MOST_LINKS ? [] : wiring.flatMap((sources, row) =>
    sources.filter((source) => source !== take.indices[row]).map((source) => outline(arc(source, take.indices[row]))));
  const others = picked < 0 ? [] : sourcesOf(picked).filter((source) => source !== view.picked);
  const drawn = others.filter((_, place) => place % Math.ceil(others.length / MOST_ARROWS) === 0);
  const parts = [
    shape("path", { class: "links", d: links.join(""), "stroke-width": count > 100 ? 0.5 : 1, opacity: picked < 0 ? 0.8 : 0.35 }),
    ...drawn.flatMap((source) => arrow(source, view.picked, radius + 4)),
  ];
  take.indices.forEach((index, row) => {
    const [cx, cy] = seatOf(index);
    const value = take.positions[view.across]?.[row][k] ?? null;
    const isLost = take.fates[row] === "lost" && (value === null || k === lastStep());
    const paint = value === null || isLost ? { class: "blank" } : { fill: shade(shareOf(value)) };
    const dot = shape("circle", { cx, cy, r: radius, "data-index": index, ...paint });
    dot.append(shape("title", {}, `Agent ${agentLabel(row)}`));
    parts.push(dot);
    if (isLost) {
      const arm = Math.max(4, 0.6 * radius);
      parts.push(shape("path", { class: "cross", d: `M${cx - arm} ${cy - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}` }));
    }
  });
  if (picked >= 0) {
    const [cx, cy] = seatOf(view.picked);
    parts.push(shape("circle", { class: "ring", cx, cy, r: radius + 2 }));
  }
  byId("wiring").replaceChildren(...parts, ...ringLabels(picked < 0 ? [] : [view.picked, ...drawn], radius));
  setText("wiring-caption", wiringCaption(picked, count));
}

function wiringCaption(picked, count) {
  const { take } = view;
  if (take.size === 1) return "One agent has nobody to read from.";
  if (picked < 0) {
    const reason = count > MOST_LINKS ? "There are too many links to draw." : "Colour is position.";
    return `Pick an agent to see whom it reads from. ${reason}`;
  }
  const sources = sourcesOf(picked).map((source) => (source === view.picked ? "itself" : String(source)));
  const named = sources.length > 9 ? [...sources.slice(0, 8), `${whole(sources.length - 8)} more`] : sources;
  const list = named.length > 1 ? `${named.slice(0, -1).join(", ")} and ${named.at(-1)}` : named[0] ?? "nobody";
  const when = take.wirings.length > 1 ? ` in round ${whole(Math.max(1, take.rounds[step()]))}` : "";
  return `Agent ${agentLabel(picked)} reads from ${list}${when}.`;
}

/** Dots can be smaller than a finger, so a click near the ring picks the nearest. */
byId("wiring").addEventListener("click", (event) => {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("wiring").getScreenCTM().inverse());
  const distances = view.take.indices.map((index) => Math.hypot(seatOf(index)[0] - at.x, seatOf(index)[1] - at.y));
  const nearest = Math.min(...distances);
  pick(nearest < 30 ? view.take.indices[distances.indexOf(nearest)] : null);
});
