// Sending the outbox in order, and following what others change.

import { request } from "../api.js";
import { confirmed, rebuild, same } from "./marks.js";
import { dropFirst, waiting } from "./outbox.js";
import { address, emit, on, setup, state } from "./state.js";

const POLL_MS = 10_000;
const RETRY_MS = 2000;

// `trouble` is "", "offline", "login", "conflict" or "refused". The last two wait for the user.
export const link = { trouble: "", error: null, reviewState: "" };
export const needsDecision = () => ["conflict", "refused"].includes(link.trouble);

let loaded = { stamp: "", layer_id: null, revision: 0 };
let [sending, sent, retry] = [false, 0, null];

function report(error) {
  const passing = error && (error.status === 0 || error.status === 429 || error.status >= 500);
  link.trouble = !error ? "" : passing ? "offline" : ({ 401: "login", 409: "conflict" }[error.status] ?? "refused");
  link.error = error;
  emit("saving");
}

export async function load({ afterConflict = false } = {}) {
  const before = sent;
  const answer = await request(address("labels", { known: loaded.stamp }));
  if ((sending && !afterConflict) || sent !== before) return; // it may be older than an edit that was confirmed meanwhile
  if (answer.blind !== setup.blind && !waiting.length) location.reload();
  [loaded, state.locked, link.reviewState] = [answer, answer.locked, answer.review_state];
  if (answer.marks) {
    confirmed.clear();
    for (const mark of answer.marks) confirmed.set(mark.key, mark);
    rebuild();
    emit("saved");
  }
  emit("saving");
}

async function sendOne(edit) {
  if (edit.rejection) return request(address("rejections"), { method: "POST", body: edit.rejection });
  // The revision vouches for the mark that the user saw. If that is not the server's any more, no revision will do.
  const changes = edit.changes.map(({ key, before, after }) => {
    const held = confirmed.get(key);
    return { key, mark: after, revision: !before ? 0 : same(before, held) ? held.revision : -1 };
  });
  const body = { key: edit.key, layer: setup.layer, author: setup.user, summary: edit.summary.slice(0, 200), changes };
  const answer = await request(address("edits"), { method: "POST", body });
  if (answer.layer === loaded.layer_id && answer.revision <= loaded.revision) return; // it had arrived before a reload
  for (const { key, after } of answer.changes) {
    if (after) confirmed.set(key, { ...after, key, revision: answer.revision, author: answer.author });
    else confirmed.delete(key);
  }
}

export async function flush() {
  if (sending || !waiting.length) return;
  clearTimeout(retry);
  sending = true;
  let failure = null;
  try {
    while (waiting.length) {
      await sendOne(waiting[0]);
      dropFirst();
      sent += 1;
    }
  } catch (error) {
    failure = error;
  }
  // Still `sending`, or the news of the load would send the same edit again behind the user's decision.
  if (failure?.status === 409) await load({ afterConflict: true }).catch(() => {});
  sending = false;
  rebuild();
  report(failure);
  if (!failure) emit("saved");
  else if (!needsDecision()) retry = setTimeout(flush, RETRY_MS);
}

export function resume() {
  rebuild();
  report(null);
}

export async function poll() {
  if (document.hidden || waiting.length) return;
  try {
    await load();
    if (!waiting.length) report(null);
  } catch (error) {
    if (!waiting.length) report(error);
  }
}

// Resolves to whether everything is saved, as soon as that is known.
export async function allSaved() {
  while (waiting.length && !link.trouble) await new Promise((resolve) => setTimeout(resolve, 50));
  return !waiting.length;
}

export async function startSaving() {
  while (!loaded.stamp) {
    await load().then(() => report(null), report);
    if (!loaded.stamp) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
  on("saving", () => link.trouble || flush());
  setInterval(poll, POLL_MS);
  addEventListener("online", () => needsDecision() || flush());
  document.addEventListener("visibilitychange", poll);
  addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());
  flush();
}
