// The spectra of a preview, and the response of a fixed filter.

import { box, freshContext, hue, text } from "./paint.js";

const [LEFT, RIGHT, TOP, FOOT, TOP_HZ] = [30, 8, 18, 18, 30];

// `curves` are {name, stroke, dash, values} in dB, over `hz`.
function drawCurves(canvas, unit, hz, curves, range) {
  const [context, width, height] = [freshContext(canvas), canvas.clientWidth, canvas.clientHeight];
  const top = Math.ceil(Math.max(...curves.flatMap((curve) => curve.values)) / 10 - 0.05) * 10;
  const xOf = (frequency) => LEFT + (frequency / TOP_HZ) * (width - LEFT - RIGHT);
  const yOf = (decibels) => TOP + (Math.min(top - decibels, range) / range) * (height - TOP - FOOT);
  for (let decibels = top; decibels >= top - range; decibels -= 20) {
    box(context, hue("line"), LEFT, Math.round(yOf(decibels)), width - LEFT - RIGHT, 1);
    text(context, String(decibels).replace("-", "−"), LEFT - 4, yOf(decibels), { align: "right", size: 10 });
  }
  for (let frequency = 0; frequency <= TOP_HZ; frequency += 5) {
    const last = frequency === TOP_HZ;
    box(context, "#eef1f4", Math.round(xOf(frequency)), TOP, 1, height - TOP - FOOT);
    text(context, last ? `${frequency} Hz` : frequency, xOf(frequency) + (last ? RIGHT : 0), height - 8, { align: last ? "right" : "center", size: 10 });
  }
  text(context, unit, 0, 6, { size: 10 });
  curves.forEach(({ name, stroke, dash = [], values }, position) => {
    const x = width - (curves.length - position) * 66;
    Object.assign(context, { strokeStyle: stroke, lineWidth: 1.3 });
    context.setLineDash(dash);
    context.beginPath();
    values.forEach((value, index) => context.lineTo(xOf(hz[index]), yOf(value)));
    context.moveTo(x, 6);
    context.lineTo(x + 15, 6);
    context.stroke();
    text(context, name, x + 19, 6, { size: 10 });
  });
  context.setLineDash([]);
}

export function drawSpectrum(canvas, spectrum) {
  canvas.hidden = !spectrum;
  if (!spectrum) return;
  const curves = [
    { name: "ECG", stroke: hue("signal-mixed"), values: spectrum.ecg },
    { name: "Artefact", stroke: hue("signal-artefact"), dash: [3, 2], values: spectrum.artefact },
    { name: "Filtered", stroke: hue("signal-filtered"), values: spectrum.filtered },
  ];
  drawCurves(canvas, "dB re 1 mV²/Hz", spectrum.hz, curves, 60);
}

export function drawResponse(canvas, response) {
  canvas.hidden = !response;
  if (response) drawCurves(canvas, "dB", response.hz, [{ name: "Gain", stroke: hue("ink"), values: response.gain_db }], 40);
}
