// The window of time on show, which the address holds.

import { emit, episode, on, settled } from "./state.js";

const LEAST_SPAN_S = 0.05;
const WIDEST_FRAME_S = 180;
const widened = { from: 0, to: 0 };
const whole = episode.end_s - episode.start_s;

// `left` and `width` are those of the traces, in CSS pixels.
export const view = { start: episode.start_s, span: Math.min(whole, 30), left: 88, width: 1000 };

export const xOf = (time) => view.left + ((time - view.start) / view.span) * view.width;
export const timeAt = (x) => view.start + ((x - view.left) / view.width) * view.span;
export const withinEpisode = (time) => Math.min(Math.max(time, episode.start_s), episode.end_s);
export const inView = (time) => time >= view.start && time <= view.start + view.span;
const allowed = (span) => Math.max(Math.min(span, whole), LEAST_SPAN_S);

export function show(start, span = view.span) {
  view.span = allowed(span);
  view.start = Math.max(Math.min(start, episode.end_s - view.span), episode.start_s);
  emit("view");
}

export function zoom(factor, around) {
  const span = allowed(view.span * factor);
  show(around - ((around - view.start) * span) / view.span, span);
}

// Move no more than it takes: not at all if the stretch is in view. A long one shows its beginning.
export function reveal(start, end = start) {
  const margin = view.span * 0.03;
  if (start >= view.start + margin && end <= view.start + view.span - margin) return;
  show(end - start < view.span * 0.8 ? (start + end - view.span) / 2 : start - view.span * 0.12);
}

// Show the whole of a stretch that is about to be labelled, for the rhythm may change in it. The next one gets the
// user's own zoom back. Returns a warning if it is too long to read at one glance.
export function frame(start, end) {
  const own = view.span === widened.to ? widened.from : view.span;
  const span = Math.max(own, Math.min((end - start) / 0.79, WIDEST_FRAME_S));
  Object.assign(widened, { from: own, to: allowed(span) });
  show(view.start, span);
  reveal(start, end);
  return inView(end - 1e-6) ? "" : " It runs on beyond the view: Space turns the page, and Z shows it whole.";
}

export function remember(name, value) {
  const url = new URL(location);
  if (value == null) url.searchParams.delete(name);
  else url.searchParams.set(name, value);
  history.replaceState(null, "", url);
}

export function rememberView() {
  remember("t", Number(view.start.toFixed(3)));
  remember("span", Number(view.span.toFixed(3)));
}

// Returns whether the address named a moment.
export function restoreView() {
  const query = new URLSearchParams(location.search);
  const [start, span] = ["t", "span"].map((name) => parseFloat(query.get(name)));
  show(Number.isFinite(start) ? start : view.start, span > 0 ? span : view.span);
  on("view", settled(150, rememberView));
  return Number.isFinite(start);
}
