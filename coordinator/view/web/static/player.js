// Which attempt and round are on show, and keeping up with a live run.

const POLL_MS = 250;
const RETRY_MS = 2000;
const ROUND_MS = 800;
const LONGEST_PLAY_MS = 10000;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** While `following`, the page moves on to each new round and roster by itself. */
const player = { playing: false, following: true, frame: 0, drawnStep: -1, tickedAt: 0, restedAt: 0 };
const isLive = () => ["forming", "running"].includes(view.model.state);
const hasCurves = () => view.attempt?.coordinates.length > 0 && story().some(({ size }) => size > 1);

function drawRound(everything = true) {
  const { attempt } = view;
  if (attempt.coordinates.length) drawPaths();
  if (attempt.coordinates.length > 1) drawPlane();
  if (!everything && player.drawnStep === step()) return;
  player.drawnStep = step();
  if (hasCurves()) for (const chart of [drawError, drawSent, ...(byCall() ? [] : [drawHeard])]) chart();
  drawWiring();
  markAgents();
  const end = byCall() ? story().at(-1).rounds.at(-1) : Math.max(attempt.rounds.at(-1), attempt.planned ?? 0);
  const [round, last, steps] = [whole(attempt.rounds[step()]), whole(end), stepsIn(story()) - 1];
  const isRestarted = !byCall() && story().length > 1;
  const text = `${capital(attempt.unit)} ${round} of ${last}${isRestarted ? `, roster ${attempt.roster}` : ""}`;
  Object.assign(byId("slider"), { max: steps, value: stepsIn(earlier()) + step(), disabled: !steps });
  byId("slider").setAttribute("aria-valuetext", text);
  byId("round").style.minWidth = `${(isRestarted ? 17 : 9) + 2 * last.length}ch`;
  setText("round", text);
}

function showButton() {
  setText("play", player.playing || (player.following && isLive()) ? "Pause" : "Play");
  byId("play").disabled = !isLive() && !(view.attempt && stepsIn(story()) > 1);
}

function showAll() {
  const { attempt } = view;
  const width = attempt?.coordinates.length ?? 0;
  if (view.across >= width) view.across = 0;
  if (view.up >= width || view.up === view.across) view.up = view.across ? 0 : 1;
  byId("panels").className = !attempt ? "forming" : width > 1 ? "planar" : "";
  for (const id of ["error-card", "sent-card"]) byId(id).hidden = !hasCurves();
  byId("heard-card").hidden = !hasCurves() || byCall();
  byId("panels").classList.toggle("by-call", Boolean(attempt) && byCall());
  byId("player").hidden = !hasCurves() && allAttempts().length < 2;
  byId("paths-card").hidden = !width;
  byId("plane-card").hidden = width < 2;
  byId("wiring-card").hidden = !attempt;
  for (const part of [showVerdict, showSampling, showAgents, showTimeline, showButton, drawLogged]) part();
  if (attempt) {
    showChoices();
    drawRound();
  }
}

function setAttempt(attempt) {
  // Indices change with the roster, so a pick does not carry over.
  if (attempt?.roster !== view.attempt?.roster) view.picked = null;
  view.attempt = attempt;
  view.at = attempt ? Math.min(view.at, lastStep()) : 0;
}

function pick(index) {
  view.picked = index === view.picked ? null : index;
  drawRound();
}

function tick(now) {
  const perRound = Math.min(player.following ? ROUND_MS / 2 : ROUND_MS, LONGEST_PLAY_MS / (stepsIn(story()) - 1 || 1));
  const rounds = Math.max(0, now - player.tickedAt) / perRound;
  if (!reducedMotion.matches || rounds >= 1) {
    const before = view.at;
    view.at = Math.min(view.at + (reducedMotion.matches ? Math.floor(rounds) : rounds), lastStep());
    player.tickedAt = now;
    if (view.at !== before) drawRound(false);
  }
  const next = later()[0];
  if (view.at < lastStep()) {
    player.restedAt = now;
  } else if (!next || player.following) {
    Object.assign(player, { playing: false, following: player.following || isLive() });
    return showButton();
  } else if (byCall() || now - player.restedAt > 1.5 * ROUND_MS) {
    // The survivors of a fault start again, and so does the playback.
    view.at = 0;
    setAttempt(next);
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

function receive(model) {
  const before = view.attempt;
  const [studied, axes] = before ? [story(), storyAxes()] : [];
  view.model = model;
  const kept = allAttempts().find(({ key }) => key === before?.key);
  const shown = model.tracks[model.shown_track] ?? model.attempts[model.shown] ?? null;
  if (!player.following && before) {
    // A swarm that makes many calls must not remove the one being studied.
    if (!kept && before.call) {
      const isOther = (each) => each.story !== before.story;
      model.tracks = model.tracks.filter(isOther);
      model.attempts = [...studied, ...model.attempts.filter(isOther)];
      model.axes[before.story] = axes;
    }
    setAttempt(kept ?? (before.call ? before : shown));
    return showAll();
  }
  setAttempt(shown);
  // New rounds of the attempt on show are animated; anything else is shown as it stands.
  const animates = view.attempt && view.attempt === kept && !byCall() && !document.hidden && lastStep() - view.at < 8;
  if (view.attempt && !animates) view.at = lastStep();
  if (shown?.unit === "call" && shown.rounds.includes(model.shown_call)) view.at = shown.rounds.indexOf(model.shown_call);
  showAll();
  if (animates && view.at < lastStep() && !player.playing) play();
}

async function poll(shown) {
  let [text, wait, isBroken] = [shown, POLL_MS, false];
  try {
    const response = await fetch(`scene.json${location.search}`, { cache: "no-cache" });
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
  const isOver = view.model && !isLive();
  byId("link").className = isBroken ? "broken" : "";
  setText("link", isBroken ? "No answer from the coordinator" : isOver ? "" : "Live");
  if (!isOver) setTimeout(poll, wait, text);
}

byId("play").addEventListener("click", () => {
  if (byId("play").textContent === "Pause") return pauseAt(step());
  if (view.at >= lastStep() && !later().length && !isLive()) {
    view.at = 0;
    setAttempt(story()[0]);
    showAll();
  }
  player.following = false;
  play();
});
byId("slider").addEventListener("input", (event) => {
  const moment = Number(event.target.value);
  setAttempt(story().find((_, k, attempts) => moment < stepsIn(attempts.slice(0, k + 1))));
  pauseAt(moment - stepsIn(earlier()));
});
byId("linear").addEventListener("change", (event) => {
  view.linear = event.target.checked;
  drawRound();
});
byId("attempts").addEventListener("change", (event) => {
  setAttempt(allAttempts().findLast((each) => each.story === event.target.value));
  pauseAt(lastStep());
});
for (const [id, axis] of [["coordinate", "across"], ["second", "up"]]) {
  byId(id).addEventListener("change", (event) => {
    view[axis] = Number(event.target.value);
    showAll();
  });
}
const redraw = () => view.model && showAll();
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

const embedded = JSON.parse(byId("scene").textContent);
if (embedded) receive(embedded);
else poll(null);
