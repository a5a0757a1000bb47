// The stop/continue pipeline under the ECG, computed stretch by stretch as it comes into view.

import { request } from "../api.js";
import { marks, spanOf } from "./marks.js";
import { waiting } from "./outbox.js";
import { chosenMethods } from "./preview.js";
import { address, emit, on, settled, state } from "./state.js";
import { view } from "./view.js";

const BLOCK_S = 60;
const WIDEST_S = 1800;

const blocks = new Map();
let [madeFrom, running] = ["", null];

function joined() {
  const runs = [];
  for (const step of [...blocks.values()].flat().sort((one, other) => one.start_s - other.start_s)) {
    if (runs.at(-1)?.decision === step.decision && step.start_s - runs.at(-1).end_s < 0.01) runs.at(-1).end_s = step.end_s;
    else runs.push({ ...step });
  }
  return runs;
}

function present(problem) {
  state.timeline = { steps: joined(), problem };
  emit("paint");
}

// It uses the filter on show, or else its paper's comb.
async function load() {
  running?.abort();
  if (!state.timeline || waiting.length) return;
  const { signal } = (running = new AbortController());
  const methods = chosenMethods();
  methods.filter ||= "comb";
  const source = JSON.stringify([methods, marks.of.compression.map((mark) => mark.at), marks.of.shock.map(spanOf)]);
  if (source !== madeFrom) blocks.clear();
  madeFrom = source;
  if (view.span > WIDEST_S) return present(`Zoom in to ${WIDEST_S / 60} min or less to run the stop/continue pipeline.`);
  try {
    for (let start = Math.floor(view.start / BLOCK_S) * BLOCK_S; start < view.start + view.span; start += BLOCK_S) {
      if (blocks.has(start)) continue;
      present("Running the stop/continue pipeline…");
      blocks.set(start, await request(address("timeline", { start, stop: start + BLOCK_S, ...methods }), { signal }));
    }
    present("");
  } catch (error) {
    if (!signal.aborted) present(error.message);
  }
}

export function showTimeline(shown) {
  state.timeline = shown ? { steps: [], problem: "" } : null;
  emit("lanes");
}

on("view saved lanes", settled(350, load));
