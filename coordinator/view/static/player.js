// Which take and round are on show, and keeping up with a live run.

const POLL_MS = 250;
const RETRY_MS = 2000;
const ROUND_MS = 800;
const LONGEST_PLAY_MS = 10000;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

/** While `following`, the page moves on to each new round and roster by itself. */
const player = { playing: false, following: true, frame: 0, drawnStep: -1, tickedAt: 0, restedAt: 0 };
const isLive = () => ["forming", "running"].includes(view.scene.state);
const hasCurves = () => view.take?.coordinates.length > 0 && view.take.size > 1;
const takesOfCall = () => view.scene.takes.filter(({ call }) => call === view.take.call);

function drawRound(everything = true) {
  const { take } = view;
  if (take.coordinates.length) drawPaths();
  if (take.coordinates.length > 1) drawPlane();
  if (!everything && player.drawnStep === step()) return;
  player.drawnStep = step();
  if (hasCurves()) for (const chart of [drawError, drawSent, drawHeard]) chart();
  drawWiring();
  markAgents();
  const [round, last] = [take.rounds[step()], Math.max(take.rounds.at(-1), take.planned ?? 0)].map(whole);
  Object.assign(byId("slider"), { max: lastStep(), value: step(), disabled: !lastStep() });
  byId("slider").setAttribute("aria-valuetext", `Round ${round}`);
  byId("round").style.minWidth = `${9 + 2 * last.length}ch`;
  setText("round", `Round ${round} of ${last}`);
}

function showButton() {
  setText("play", player.playing || (player.following && isLive()) ? "Pause" : "Play");
  byId("play").disabled = !isLive() && !(view.take && takesOfCall().some(({ rounds }) => rounds.length > 1));
}

function showAll() {
  const { take } = view;
  const width = take?.coordinates.length ?? 0;
  if (view.across >= width) view.across = 0;
  if (view.up >= width || view.up === view.across) view.up = view.across ? 0 : 1;
  byId("panels").className = !take ? "forming" : width > 1 ? "planar" : "";
  for (const id of ["error-card", "sent-card", "heard-card"]) byId(id).hidden = !hasCurves();
  byId("player").hidden = !hasCurves() && view.scene.takes.length < 2;
  byId("paths-card").hidden = !width;
  byId("plane-card").hidden = width < 2;
  byId("wiring-card").hidden = !take;
  for (const part of [showVerdict, showSampling, showAgents, showStory, showButton]) part();
  if (take) {
    showChoices();
    drawRound();
  }
}

function setTake(take) {
  // Indices change with the roster, so a pick does not carry over.
  if (take?.roster !== view.take?.roster) view.picked = null;
  view.take = take;
  view.at = take ? Math.min(view.at, lastStep()) : 0;
}

function pick(index) {
  view.picked = index === view.picked ? null : index;
  drawRound();
}

function tick(now) {
  const perRound = Math.min(player.following ? ROUND_MS / 2 : ROUND_MS, LONGEST_PLAY_MS / (lastStep() || 1));
  const rounds = Math.max(0, now - player.tickedAt) / perRound;
  if (!calm.matches || rounds >= 1) {
    const before = view.at;
    view.at = Math.min(view.at + (calm.matches ? Math.floor(rounds) : rounds), lastStep());
    player.tickedAt = now;
    if (view.at !== before) drawRound(false);
  }
  const next = takesOfCall().find(({ roster }) => roster > view.take.roster);
  if (view.at < lastStep()) {
    player.restedAt = now;
  } else if (!next || player.following) {
    Object.assign(player, { playing: false, following: player.following || isLive() });
    return showButton();
  } else if (now - player.restedAt > 1.5 * ROUND_MS) {
    // The survivors of a fault start again, and so does the playback.
    view.at = 0;
    setTake(next);
    showAll();
    player.restedAt = now;
  }
  player.frame = requestAnimationFrame(tick);
}

function play() {
  const now = performance.now();
  cancelAnimationFrame(player.frame);
  Object.assign(player, { playing: true, tickedAt: now, restedAt: now, frame: requestAnimationFrame(tick) });
  showButton();
}

function pauseAt(at) {
  cancelAnimationFrame(player.frame);
  Object.assign(player, { playing: false, following: false });
  view.at = at;
  showAll();
}

function receive(scene) {
  const before = view.take;
  const kept = scene.takes.find(({ key }) => key === before?.key);
  view.scene = scene;
  if (!player.following && before) {
    // A swarm that makes many calls must not take away the one being studied.
    if (!kept && before.call) scene.takes.unshift(before);
    setTake(kept ?? (before.call ? before : scene.takes.at(-1)));
    return showAll();
  }
  setTake(scene.takes[scene.shown] ?? null);
  // New rounds of the take on show glide in; anything else is shown as it stands.
  const glides = view.take && view.take === kept && !document.hidden && lastStep() - view.at < 8;
  if (view.take && !glides) view.at = lastStep();
  showAll();
  if (glides && view.at < lastStep() && !player.playing) play();
}

async function poll(shown) {
  let [text, wait, isBroken] = [shown, POLL_MS, false];
  try {
    const response = await fetch("scene.json", { cache: "no-cache" });
    if (!response.ok) throw new Error(response.statusText);
    text = await response.text();
  } catch {
    [wait, isBroken] = [RETRY_MS, true];
  }
  if (text !== shown) {
    const began = performance.now();
    receive(JSON.parse(text));
    wait += 2 * (performance.now() - began);
  }
  const isOver = view.scene && !isLive();
  byId("link").className = isBroken ? "broken" : "";
  setText("link", isBroken ? "No answer from the coordinator" : isOver ? "" : "Live");
  if (!isOver) setTimeout(poll, wait, text);
}

byId("play").addEventListener("click", () => {
  if (byId("play").textContent === "Pause") return pauseAt(step());
  if (view.at >= lastStep() && !isLive()) {
    view.at = 0;
    setTake(takesOfCall()[0]);
    showAll();
  }
  player.following = false;
  play();
});
byId("slider").addEventListener("input", (event) => pauseAt(Number(event.target.value)));
byId("takes").addEventListener("change", (event) => {
  setTake(view.scene.takes.find(({ key }) => key === event.target.value));
  pauseAt(lastStep());
});
for (const [id, axis] of [["coordinate", "across"], ["second", "up"]]) {
  byId(id).addEventListener("change", (event) => {
    view[axis] = Number(event.target.value);
    showAll();
  });
}
const redraw = () => view.take && drawRound();
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

const embedded = JSON.parse(byId("scene").textContent);
if (embedded) receive(embedded);
else poll(null);
