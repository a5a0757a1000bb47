// Colours, patterns and text on a canvas.

import { colour } from "../api.js";

const colours = new Map();
const patterns = new Map();

export function hue(name) {
  if (!colours.has(name)) colours.set(name, colour(name));
  return colours.get(name);
}

export function hueOf(mark) {
  const names = { "compression-period": "mark-compression", compression: "mark-compression", shift: "accent", shock: "mark-shock", noise: "mark-noise", rosc: "good" };
  return hue(mark.kind === "rhythm" ? `rhythm-${mark.label}` : (names[mark.kind] ?? "ink"));
}

export const font = (weight = 400, size = 11) => `${weight} ${size}px ${hue("font")}`;

// Diagonal stripes: what is inferred, or missing.
export function stripes(context, stroke) {
  if (!patterns.has(stroke)) {
    const tile = Object.assign(document.createElement("canvas"), { width: 7, height: 7 });
    const pen = tile.getContext("2d");
    Object.assign(pen, { strokeStyle: stroke, lineWidth: 1.3 });
    pen.stroke(new Path2D("M-1 8L8 -1M-1 1L1 -1M6 8L8 6"));
    patterns.set(stroke, context.createPattern(tile, "repeat"));
  }
  return patterns.get(stroke);
}

export function box(context, fill, x, y, width, height) {
  context.fillStyle = fill;
  context.fillRect(x, y, width, height);
}

export function text(context, words, x, y, { fill = hue("muted"), align = "left", weight = 400, size = 11 } = {}) {
  Object.assign(context, { fillStyle: fill, textAlign: align, textBaseline: "middle", font: font(weight, size) });
  context.fillText(words, x, y);
}

// The first of these wordings that fits, if any does.
export function fittingText(context, wordings, x, y, room, style = {}) {
  if (room < 10) return;
  context.font = font(style.weight, style.size);
  const words = wordings.find((each) => context.measureText(each).width <= room);
  if (words) text(context, words, x, y, style);
}

// Text on a plate, kept between `least` and `most`. Returns where the plate starts and ends.
export function tag(context, words, x, y, { fill = hue("ink"), ink = "#fff", least = 0, most = Infinity } = {}) {
  context.font = font(600);
  const width = context.measureText(words).width + 10;
  const left = Math.max(Math.min(x, most - width), least);
  context.fillStyle = fill;
  context.beginPath();
  context.roundRect(left, y - 8, width, 16, 3);
  context.fill();
  text(context, words, left + 5, y + 0.5, { fill: ink, weight: 600 });
  return [left, left + width];
}

// A white canvas of the element's size, sharp at any pixel density, to be drawn on in CSS pixels.
export function freshContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const size = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  box(context, "#fff", 0, 0, width, height);
  return context;
}

export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Round times at least `least` seconds apart, and the decimals that tell them apart.
export function timeTicks(start, end, least) {
  const step = least <= 1 ? roundStep(least) : ([2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200].find((each) => each >= least) ?? 3600 * roundStep(least / 3600));
  const times = [];
  for (let index = Math.ceil(start / step); index * step <= end; index += 1) times.push(index * step);
  return { times, decimals: Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)) };
}
