// The layer's marks: what the server has confirmed, with the waiting edits laid over it. Undo and redo.

import { say } from "./dom.js";
import { post, waiting } from "./outbox.js";
import { outside, periodsOf, union } from "./spans.js";
import { emit, episode, setup, state } from "./state.js";
import { KINDS } from "./words.js";

const FIELDS = ["kind", "start_s", "end_s", "label", "basis", "value", "note", "origin"];

export const confirmed = new Map();

// `of[kind]` is in order of time. A compression's `at` is its time with any shift applied.
export const marks = { byKey: new Map(), of: {}, periods: [], pauses: [], unlabelled: [], automatic: false };

export const content = (mark) => (mark ? Object.fromEntries(FIELDS.map((name) => [name, mark[name]])) : null);
export const same = (one, other) => (one && other ? FIELDS.every((name) => one[name] === other[name]) : !one && !other);
export const selectedMark = () => marks.byKey.get(state.selected);
export const spanOf = (mark) => [mark.at ?? mark.start_s, mark.end_s ?? mark.at ?? mark.start_s];

export function rebuild() {
  const byKey = new Map(confirmed);
  for (const { key, after } of waiting.flatMap((edit) => edit.changes ?? [])) {
    if (after) byKey.set(key, { ...after, key, author: setup.user });
    else byKey.delete(key);
  }
  const of = Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, []]));
  for (const mark of [...byKey.values()].sort((one, other) => one.start_s - other.start_s)) of[mark.kind].push(mark);
  for (const mark of of.compression) {
    const shift = of.shift.find(({ start_s, end_s }) => start_s <= mark.start_s && mark.start_s < end_s);
    mark.at = mark.start_s + (shift?.value ?? 0);
  }
  of.compression.sort((one, other) => one.at - other.at);
  const found = periodsOf(of.compression.map((mark) => mark.at), episode);
  const periods = union([...found, ...of["compression-period"].map(spanOf)]);
  Object.assign(marks, {
    byKey,
    of,
    periods,
    pauses: outside([...periods, ...of.shock.map(spanOf)], episode.start_s, episode.end_s),
    unlabelled: outside([...of.rhythm, ...of.excluded].map(spanOf), episode.start_s, episode.end_s),
    automatic: of.compression.some((mark) => mark.origin === "algorithm"),
  });
  if (!byKey.has(state.selected)) state.selected = null;
  emit("marks");
}

export const steps = { done: [], undone: [] };

function send(edit) {
  post(edit);
  rebuild();
  emit("saving");
  say(edit.summary);
}

// `changed` maps keys to marks, or to null for a deletion. Returns whether anything changed.
export function commit(summary, changed, rejection = null) {
  if (state.locked) {
    say(state.locked, true);
    return false;
  }
  const changes = [...changed]
    .map(([key, after]) => ({ key, before: content(marks.byKey.get(key)), after: content(after) }))
    .filter(({ before, after }) => !same(before, after));
  if (!changes.length && !rejection) return false;
  const edit = rejection ? { summary, rejection } : { summary, changes };
  steps.done.push(edit);
  steps.undone.length = 0;
  send(edit);
  return true;
}

// Undo is one more edit, so it is saved, has its line in the history, and meets conflicts like any other.
export function undo() {
  const edit = !state.locked && steps.done.pop();
  if (!edit) return say("There is nothing to undo.");
  steps.undone.push(edit);
  const summary = `Undo: ${edit.summary}`;
  if (edit.rejection) return send({ summary, rejection: { ...edit.rejection, rejected: false } });
  return send({ summary, changes: edit.changes.map(({ key, before, after }) => ({ key, before: after, after: before })) });
}

export function redo() {
  const edit = !state.locked && steps.undone.pop();
  if (!edit) return say("There is nothing to redo.");
  steps.done.push(edit);
  return send({ ...edit, summary: `Redo: ${edit.summary}` });
}
