// The list of agents, the search among them, and how their programs ended.

const FEW_AGENTS = 12;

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
  byId("panels").classList.toggle("crowded", agents.length > FEW_AGENTS);
  byId("search").hidden = agents.length <= FEW_AGENTS && !sought();
  fill("agents", agents, agentChip);
  const sentences = [];
  if (attempt) {
    const some = indexed.length < attempt.size ? `${indexed.length} of the ` : "";
    sentences.push(`${some}${plural(attempt.size, "agent")} of roster ${attempt.roster}, by name, in order of index.`);
    if (attempt.coordinates.length) sentences.push(`Colour is ${isLogged() || byCall() ? "first value" : "starting position"}.`);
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
  setText("reads", pickedRow() < 0 ? "" : readsFrom(pickedRow(), Infinity));
}

function showEndings() {
  const { endings, ending_count } = view.model;
  byId("endings-card").hidden = !endings.length;
  fill("endings", endings, ({ name, text, has_raised }) =>
    group(has_raised ? "raised" : "", element("dt", name), element("dd", has_raised ? `raised ${text}` : text)));
  const raised = endings.filter(({ has_raised }) => has_raised).length;
  const some = endings.length < ending_count ? `The first ${endings.length} of ${whole(ending_count)} agents` : "By agent";
  setText("endings-caption", `${some}${raised ? ", with errors first" : ""}. Numbers are rounded to 7 digits.`);
}

const sought = () => byId("search").value.trim().toLowerCase();

/** Hide the agents whose names lack the text that is sought. */
function showFound() {
  const rows = [...byId("agents").children, ...byId("endings").children];
  for (const row of rows) row.hidden = !row.querySelector("bdi, dt").textContent.toLowerCase().includes(sought());
  const isSample = view.attempt && view.attempt.indices.length < view.attempt.size;
  const isNone = sought() && [...byId("agents").children].every((chip) => chip.hidden);
  setText("not-found", isNone ? `No agent ${isSample ? "of the sample " : ""}has such a name.` : "");
}

byId("search").addEventListener("input", showFound);
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  const found = [...byId("agents").querySelectorAll("button:not([hidden])")];
  const chip = found.find((each) => each.querySelector("bdi").textContent.toLowerCase() === sought()) ?? found[0];
  if (!chip) return;
  byId("search").value = "";
  showFound();
  if (chip.getAttribute("aria-pressed") !== "true") chip.click();
  chip.scrollIntoView({ block: "nearest" });
});
