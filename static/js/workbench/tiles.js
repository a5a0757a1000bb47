// Signals in tiles whose length is a power of two seconds, fetched as the view needs them.

import { request } from "../api.js";
import { say } from "./dom.js";
import { emit, episode } from "./state.js";
import { view } from "./view.js";

const POINTS = 4096;
const KEPT = 400;
const AT_ONCE = 4;
const RETRY_MS = 3000;

const tiles = new Map(); // the most recently drawn last
const asked = new Set();
let wanted = [];
let flying = 0;

const nameOf = (channel, level, index) => `${channel.position}/${level}/${index}`;
const finestLevel = (channel) => Math.floor(Math.log2((POINTS - 3) / channel.fs));

async function fetchTile({ channel, level, index }) {
  const name = nameOf(channel, level, index);
  // One sample more at each end joins the line to the neighbours'.
  const [start, stop] = [index * 2 ** level - 1 / channel.fs, (index + 1) * 2 ** level + 1 / channel.fs];
  const query = new URLSearchParams({ channel: channel.position, start, stop, points: POINTS });
  asked.add(name);
  flying += 1;
  try {
    const answer = await request(`/api/v1/episodes/${episode.id}/signal?${query}`);
    tiles.set(name, { ...answer, values: Float64Array.from(answer.values, (value) => value ?? NaN) });
    if (tiles.size > KEPT) tiles.delete(tiles.keys().next().value);
    asked.delete(name);
  } catch (error) {
    say(error.message, true);
    setTimeout(() => asked.delete(name) && emit("paint"), RETRY_MS);
  }
  flying -= 1;
  emit("paint");
}

function coarser(channel, level, index) {
  for (let up = 1; up < 14; up += 1) {
    const tile = tiles.get(nameOf(channel, level + up, Math.floor(index / 2 ** up)));
    if (tile) return tile;
  }
  return null;
}

// The view as pieces {tile, from, to, final}. Until a tile arrives, finer or coarser ones stand in, or none (null).
export function piecesOf(channel) {
  const level = Math.max(Math.floor(Math.log2(view.span)), finestLevel(channel));
  const size = 2 ** level;
  const [first, last] = [view.start, view.start + view.span].map((time) => Math.floor(time / size));
  const pieces = [];
  for (let index = first - 1; index <= last + 1; index += 1) {
    const [from, to, name] = [index * size, (index + 1) * size, nameOf(channel, level, index)];
    if (to <= channel.start_s || from >= channel.end_s) continue;
    const [tile, shown] = [tiles.get(name), index >= first && index <= last];
    if (!tile && !asked.has(name)) wanted[shown ? "unshift" : "push"]({ channel, level, index });
    if (!shown) continue;
    if (tile) {
      tiles.delete(name);
      tiles.set(name, tile);
      pieces.push({ tile, from, to, final: true });
      continue;
    }
    for (const half of [0, 1]) {
      const standIn = tiles.get(nameOf(channel, level - 1, index * 2 + half)) ?? coarser(channel, level, index);
      pieces.push({ tile: standIn, from: from + (half * size) / 2, to: from + ((half + 1) * size) / 2, final: false });
    }
  }
  return pieces;
}

// Called after each frame, so that only what the present view lacks is asked for.
export function fetchWanted() {
  wanted.slice(0, Math.max(AT_ONCE - flying, 0)).forEach(fetchTile);
  wanted = [];
}
