// Which attempt and round are on show, and keeping up with a live run.

const POLL_MS = 250;
const RETRY_MS = 2000;
const ROUND_MS = 800;
const LONGEST_PLAY_MS = 10000;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

/** While `following`, the page moves on to each new round and roster by itself. */
const player = { playing: false, following: true, latest: null, chosen: null, frame: 0, drawnStep: -1, tickedAt: 0, restedAt: 0 };
const isLive = (model = view.model) => !view.gone && ["forming", "running"].includes(model.state);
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
  setText("link", !isLive() ? "" : player.following ? "Live" : "Live, but this view is behind");
  byId("play").disabled = !isLive() && !(view.attempt && stepsIn(story()) > 1);
}

function showAll() {
  const { attempt } = view;
  const width = attempt?.coordinates.length ?? 0;
  if (attempt && !view.hasOwnPlane) Object.assign(view, { across: storyAxes().plane.across, up: storyAxes().plane.up });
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
  byId("seconds-card").hidden = !view.model.traffic.length;
  for (const part of [showVerdict, showSampling, showAgents, showEndings, showFound, showTimeline, showButton, drawLogged, drawTraffic]) part();
  if (attempt) {
    showChoices();
    drawRound();
  }
}

function setAttempt(attempt) {
  // Indices change with the roster, so a pick goes by name.
  if (attempt?.labels[view.picked] !== view.pickedName || !attempt.indices.includes(view.picked)) {
    view.picked = attempt?.indices.find((index) => attempt.labels[index] === view.pickedName) ?? null;
  }
  view.attempt = attempt;
  view.at = attempt ? Math.min(view.at, lastStep()) : 0;
}

function pick(index) {
  view.picked = index === view.picked ? null : index;
  view.pickedName = view.attempt.labels[view.picked] ?? null;
  drawRound();
  drawTraffic();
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

/** Go on to a newer model at the same moment, or with `isExact` false the nearest before it. */
function keepMoment(model, isExact) {
  const [round, part] = [view.attempt.rounds[step()], view.at - step()];
  const kept = [...model.tracks, ...model.attempts].find(({ key }) => key === view.attempt.key);
  const place = kept?.rounds.findLastIndex((each) => each <= round) ?? -1;
  if (place < 0 || (isExact && kept.rounds[place] !== round)) return false;
  Object.assign(view, { model, at: place + part });
  setAttempt(kept);
  return true;
}

function receive(model) {
  const before = view.attempt;
  player.latest = model;
  if (!player.following && before) {
    // While paused only the text moves on, as newer charts would have other axes and moments.
    const mayMove = player.playing || !isLive(model);
    if (!(mayMove && keepMoment(model, !player.playing))) {
      const { attempts, tracks, axes, curves, traffic, calls } = view.model;
      view.model = { ...model, attempts, tracks, axes, curves, traffic, calls };
    }
    return showAll();
  }
  view.model = model;
  const shown = model.tracks[model.shown_track] ?? model.attempts[model.shown] ?? null;
  // A story that was chosen from the menu stays on show.
  setAttempt(allAttempts().findLast((each) => each.story === player.chosen) ?? shown);
  // New rounds of the attempt on show are animated; anything else is shown as it stands.
  const animates = view.attempt && view.attempt.key === before?.key && !byCall() && !document.hidden && lastStep() - view.at < 8;
  if (view.attempt && !animates) view.at = lastStep();
  if (shown?.unit === "call" && shown.rounds.includes(model.shown_call)) view.at = shown.rounds.indexOf(model.shown_call);
  showAll();
  if (animates && view.at < lastStep() && !player.playing) play();
}

/** Each run has its own token, so a refusal means that another has taken this port. */
async function poll(shown) {
  let [text, wait, gone, isReplaced] = [shown, POLL_MS, null, false];
  try {
    const response = await fetch(`scene.json${location.search}`, { cache: "no-cache" });
    isReplaced = response.status === 403;
    if (!response.ok) throw new Error(response.statusText);
    text = await response.text();
  } catch {
    wait = RETRY_MS;
    gone = isReplaced ? "Another run now has this port: open the address that it printed." : "Its command has stopped, or can no longer be reached.";
  }
  const hasChanged = gone !== view.gone;
  view.gone = gone;
  if (text !== shown) {
    const began = performance.now();
    receive(JSON.parse(text));
    wait += 2 * (performance.now() - began);
  } else if (hasChanged && view.model) showAll();
  else if (gone && !view.model) setText("headline", "The run is gone");
  if (!isReplaced && (gone || isLive())) setTimeout(poll, wait, text);
}

byId("play").addEventListener("click", () => {
  if (byId("play").textContent === "Pause") return pauseAt(step());
  if (!keepMoment(player.latest, false)) {
    player.following = true;
    return receive(player.latest);
  }
  if (view.at >= lastStep() && !later().length && !isLive()) {
    view.at = 0;
    setAttempt(story()[0]);
  }
  player.following = false;
  showAll();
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
  player.chosen = byCall() ? view.attempt.story : null;
  pauseAt(lastStep());
});
for (const [id, axis] of [["coordinate", "across"], ["second", "up"]]) {
  byId(id).addEventListener("change", (event) => {
    Object.assign(view, { [axis]: Number(event.target.value), hasOwnPlane: true });
    showAll();
  });
}
const redraw = () => view.model && showAll();
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

const embedded = JSON.parse(byId("scene").textContent);
if (embedded) receive(embedded);
else poll(null);
