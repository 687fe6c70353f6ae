// A story is the attempts that share an axis: those at one call, or one track of a program.
// Their ranges and ticks come with the view model.

const allAttempts = () => [...view.model.tracks, ...view.model.attempts];
const story = () => allAttempts().filter((each) => each.story === view.attempt.story);
const earlier = () => story().slice(0, story().indexOf(view.attempt));
const later = () => story().slice(story().indexOf(view.attempt) + 1);
const byCall = () => view.attempt.unit !== "round";
const isLogged = () => view.attempt.story.startsWith("log ");
/** In an exchange an agent may pass nothing. It is then drawn at the last value that it did pass. */
const hasSilence = () => story().some(({ silent }) => silent);
const isSilent = (row) => Boolean(view.attempt.silent?.[row][step()]);
const stepsIn = (attempts) => attempts.reduce((sum, { rounds }) => sum + rounds.length, 0);

const storyAxes = () => view.model.axes[view.attempt.story];
const isLong = () => storyAxes().logarithmic !== null;
const isLog = () => isLong() && !(view.linear ?? view.model.linear);

/** The axis of rounds or calls. `along(attempt, round)` is a place on it. */
function storyAxis() {
  const axis = isLog() ? storyAxes().logarithmic : storyAxes().linear;
  const along = (attempt, round) => axis.offsets[attempt.key] + (axis.is_log ? Math.log10(1 + round) : round);
  const places = (attempt) => attempt.rounds.map((round) => along(attempt, round));
  return { ...axis, along, places, start: axis.range[0], end: axis.range[1] };
}

/** Where a value of the chosen coordinate lies among the story's starting positions, from 0 to 1. */
function shareOf(value) {
  const [low, high] = storyAxes().starts[view.across];
  const share = (value / 2 - low / 2) / (high / 2 - low / 2);
  return Number.isFinite(share) ? Math.min(Math.max(share, 0), 1) : 0.25;
}

/** By row: the share at which each agent started, which gives its colour. Null if unknown. */
function startShares(attempt) {
  const starts = new Map();
  for (const { names, positions } of story()) {
    names.forEach((name, row) => starts.set(name, starts.get(name) ?? known(positions[view.across]?.[row] ?? [])[0]));
  }
  return attempt.names.map((name) => ((starts.get(name) ?? null) === null ? null : shareOf(starts.get(name))));
}
