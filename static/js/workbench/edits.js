// Ways to change marks. Each fills a Map from keys to marks (null: deleted), which `commit` takes.

import { marks, spanOf } from "./marks.js";
import { newKey } from "./outbox.js";
import { outside } from "./spans.js";

// These three are those of cprsignal.studies.underlying.
const INHERITED_S = 10;
const BRACKETED_S = 300;
const BESIDE_S = 3; // a label that ends this near the compressions is beside them
const SLIVER_S = 0.5; // a label that reaches this little into the compressions is still the pause's
const TOUCH_S = 1e-6;

export function add(changed, fields) {
  const key = newKey();
  changed.set(key, { end_s: null, label: "", basis: "", value: null, note: "", origin: "person", ...fields, key });
  return key;
}

// Take a stretch out of these intervals, and out of those of their kind that `changed` has added, but for `spared`.
export function clear(changed, intervals, start, end, spared = []) {
  const kind = intervals[0]?.kind;
  const keys = new Set([...intervals.map((mark) => mark.key), ...changed.keys()]);
  const held = new Map(intervals.map((mark) => [mark.key, mark]));
  for (const key of keys) {
    const mark = changed.has(key) ? changed.get(key) : held.get(key);
    if (!mark || mark.kind !== kind || spared.includes(key) || mark.end_s <= start + TOUCH_S || mark.start_s >= end - TOUCH_S) continue;
    const [left, right] = [mark.start_s < start - TOUCH_S, mark.end_s > end + TOUCH_S];
    changed.set(key, left ? { ...mark, end_s: start } : right ? { ...mark, start_s: end } : null);
    if (left && right) add(changed, { ...mark, start_s: end });
  }
}

const shockIn = (start, end) => marks.of.shock.some((shock) => shock.start_s >= start && shock.start_s <= end);

// The rhythm seen in the pause just before (side -1) or just after (side 1) a compression period.
function seenBeside([start, end], side) {
  const near = marks.of.rhythm.filter((mark) =>
    side < 0 ? mark.start_s < start && mark.end_s > start - BESIDE_S : mark.end_s > end && mark.start_s < end + BESIDE_S,
  );
  const mark = near.at(side < 0 ? -1 : 0);
  const between = mark && marks.periods.some(([from, to]) => (side < 0 ? from >= mark.end_s - SLIVER_S && to < start : to <= mark.start_s + SLIVER_S && from > end));
  return mark?.basis === "seen" && !between && !(side < 0 ? shockIn(mark.end_s, start) : shockIn(end, mark.start_s)) ? mark : null;
}

// A rhythm as [start, end, basis] pieces: seen in the pauses, and under compressions what the pauses support.
function byBasis(label, start, end) {
  const hidden = marks.periods.filter(([from, to]) => Math.min(to, end) - Math.max(from, start) > Math.min(SLIVER_S, (end - start) / 2));
  const pieces = outside(hidden, start, end).map((span) => [...span, "seen"]);
  for (const period of hidden) {
    const [from, to] = [Math.max(period[0], start), Math.min(period[1], end)];
    const unbroken = !shockIn(...period);
    const before = unbroken && (start < period[0] - SLIVER_S || seenBeside(period, -1)?.label === label);
    const after = unbroken && (end > period[1] + SLIVER_S || seenBeside(period, 1)?.label === label);
    const bracketed = before && after && period[1] - period[0] <= BRACKETED_S;
    const reaches = bracketed ? [period] : [before && [period[0], period[0] + INHERITED_S], after && [period[1] - INHERITED_S, period[1]]];
    const stated = outside(reaches.filter(Boolean), from, to);
    pieces.push(...outside(stated, from, to).map((span) => [...span, bracketed ? "bracketed" : "inherited"]));
    pieces.push(...stated.map((span) => [...span, "stated"]));
  }
  return pieces.sort((one, other) => one[0] - other[0]);
}

// Put an interval in, in place of whatever of its kind lay there. Returns the key of its first piece.
export function place(changed, mark, key = null) {
  clear(changed, marks.of[mark.kind], mark.start_s, mark.end_s, [key]);
  const open = mark.kind === "rhythm" && ["", "seen", undefined].includes(mark.basis);
  const pieces = open ? byBasis(mark.label, mark.start_s, mark.end_s) : [[mark.start_s, mark.end_s, mark.basis ?? ""]];
  const keys = pieces.map(([start_s, end_s, basis], index) => {
    if (index || !key) return add(changed, { ...mark, start_s, end_s, basis, note: index ? "" : (mark.note ?? "") });
    changed.set(key, { ...mark, start_s, end_s, basis });
    return key;
  });
  return keys[0];
}

// Move one edge. A neighbour that touches it follows, so that no gap opens between them.
export function moveEdge(changed, mark, edge, time) {
  const facing = edge === "start_s" ? "end_s" : "start_s";
  const neighbour = marks.of[mark.kind].find((other) => Math.abs(other[facing] - mark[edge]) < TOUCH_S);
  const shrinks = edge === "start_s" ? time > mark.start_s : time < mark.end_s;
  if (neighbour && shrinks) {
    changed.set(mark.key, { ...mark, [edge]: time });
    place(changed, { ...neighbour, [facing]: time }, neighbour.key);
  } else place(changed, { ...mark, [edge]: time }, mark.key);
}

export function split(changed, mark, time) {
  changed.set(mark.key, { ...mark, end_s: time });
  return add(changed, { ...mark, start_s: time, note: "" });
}

// The first takes in the second, and the time between them.
export function merge(changed, first, second) {
  const note = [...new Set([first.note, second.note])].filter(Boolean).join("\n");
  const alike = first.label === second.label && first.origin === second.origin;
  const basis = first.basis === second.basis ? first.basis : "";
  changed.set(second.key, null);
  place(changed, { ...first, end_s: Math.max(first.end_s, second.end_s), note, basis, origin: alike ? first.origin : "person" }, first.key);
}

// Carry the pauses' rhythms into a compression period: across it if both agree, and otherwise for 10 s from each.
// Only `source` is carried, if it is given. Labels that were not carried there are left alone.
export function carry(changed, period, source = null) {
  const [before, after] = [-1, 1].map((side) => seenBeside(period, side));
  if (source && source !== before && source !== after) return;
  const [start, end] = [before?.end_s ?? period[0], after?.start_s ?? period[1]];
  const shocks = marks.of.shock.map((shock) => shock.start_s).filter((time) => time >= start && time <= end);
  const reach = before && after ? Math.min(INHERITED_S, (period[1] - period[0]) / 2) : INHERITED_S;
  const bracketed = before && after && before.label === after.label && !shocks.length && end - start <= BRACKETED_S;
  const parts = bracketed
    ? [[before, start, end]]
    : [
        [before, start, Math.min(period[0] + reach, period[1], ...shocks)],
        [after, Math.max(period[1] - reach, period[0], ...shocks), end],
      ].filter(([from]) => from && (!source || from === source));
  for (const [{ label }, from, to] of parts) {
    if (label === "unsure") continue;
    const basis = bracketed ? "bracketed" : "inherited";
    const kept = marks.of.rhythm.filter((mark) => !(bracketed && mark.basis === "inherited" && mark.label === label));
    for (const [start_s, end_s] of outside(kept.map(spanOf), from, to)) place(changed, { kind: "rhythm", label, basis, start_s, end_s });
  }
}
