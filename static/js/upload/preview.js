// Plots the first values of each column of a file that waits for an answer.

import { colour } from "../api.js";

const ROW_PX = 130;
const columns = JSON.parse(document.getElementById("preview").textContent);
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;"); // Plotly reads titles as markup
const axis = { gridcolor: colour("line"), zeroline: false, automargin: true };

const layout = {
  grid: { rows: columns.length, columns: 1, ygap: 0.3 },
  height: 110 + ROW_PX * columns.length,
  margin: { l: 60, r: 10, t: 24, b: 44 },
  font: { family: colour("font"), size: 12, color: colour("ink") },
  showlegend: false,
  xaxis: { ...axis, title: { text: "Sample number" } },
  annotations: [],
};
const traces = columns.map(({ key, name, values }, position) => {
  const number = position ? position + 1 : "";
  const text = asText(name || key);
  layout[`yaxis${number}`] = { ...axis, title: { text: "As stored" } };
  layout.annotations.push({ text, showarrow: false, xref: "paper", yref: `y${number} domain`, x: 0, y: 1, yanchor: "bottom" });
  return { y: values, yaxis: `y${number}`, mode: "lines", name: "", line: { width: 1, color: colour("signal-clean") } };
});
Plotly.newPlot("plot", traces, layout, { displayModeBar: false, responsive: true, showSendToCloud: false });
