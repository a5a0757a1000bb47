// Edits on their way to the server. They wait in the browser's storage, so a reload or a crash loses none.

import { setup } from "./state.js";

// Not crypto.randomUUID, which a page served over plain HTTP lacks.
export function newKey() {
  const hex = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  return hex.replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function stored() {
  try {
    const names = Object.keys(localStorage).filter((name) => name.startsWith(setup.outbox));
    return names.map((name) => JSON.parse(localStorage[name])).sort((one, other) => one.order - other.order);
  } catch {
    return [];
  }
}

// Each is {key, order, summary, changes: [{key, before, after}]} or {key, order, summary, rejection}.
export const waiting = stored();
export const storage = { works: true };

// One entry for each edit, so that two tabs never write over each other's.
export function keep(edit) {
  try {
    localStorage.setItem(setup.outbox + edit.key, JSON.stringify(edit));
  } catch {
    storage.works = false;
  }
}

export function post(edit) {
  waiting.push({ ...edit, key: newKey(), order: Math.max(Date.now(), (waiting.at(-1)?.order ?? 0) + 1) });
  keep(waiting.at(-1));
}

export function dropFirst() {
  const edit = waiting.shift();
  try {
    localStorage.removeItem(setup.outbox + edit.key);
  } catch {
    storage.works = false;
  }
}
