// Plotly, loaded once, and in the system's colours.

import { h } from "./dom.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const LIGHTER = {
  "#111111": "#f0f0f0", "#ececec": "#2e3642", "#666666": "#a3adb9", "#0072B2": "#56B4E9", "#D55E00": "#ff8c42",
  "#009E73": "#2fd0a2", "#332288": "#9d8df1", "#117733": "#5fc37f", "#882255": "#e57fb3", "#661100": "#d98b73",
  "rgba(0, 114, 178, 0.2)": "rgba(86, 180, 233, 0.28)", "rgba(0, 114, 178, 0.45)": "rgba(86, 180, 233, 0.6)",
  "rgba(0, 0, 0, 0.06)": "rgba(255, 255, 255, 0.1)",
};
const shown = new Map(); // each plot's figure, as the server sent it
let loading;

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The plotting library did not load."));
    };
    document.head.append(h("script", { src: "libraries/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}

// A copy, as Plotly writes into what it is given.
function themed(figure) {
  if (!dark.matches) return structuredClone(figure);
  const { data, layout } = JSON.parse(JSON.stringify(figure), (key, value) => (/color$/.test(key) ? (LIGHTER[value] ?? value) : value));
  const paper = getComputedStyle(document.body).getPropertyValue("--paper");
  for (const axis of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) layout[axis].linecolor = LIGHTER["#666666"];
  return { data, layout: { ...layout, paper_bgcolor: paper, plot_bgcolor: paper, font: { ...layout.font, color: "#dfe5ec" } } };
}

// Plotly neither wraps a title nor makes room for a legend of many rows.
function fitted({ data, layout }, width) {
  const letters = Math.floor(width / 8);
  if (width && layout.title.text.length > letters) {
    const lines = layout.title.text.match(new RegExp(`\\S.{0,${letters}}(?=\\s|$)|\\S+`, "g"));
    layout.title = { ...layout.title, text: lines.join("<br>"), pad: { t: 20 } };
    layout.margin = { ...layout.margin, t: layout.margin.t + 20 * (lines.length - 1) };
  }
  const names = data.filter((trace) => trace.name && trace.showlegend !== false && layout.showlegend !== false).map((trace) => trace.name);
  const across = Math.max(Math.floor(width / (50 + 7 * Math.max(0, ...names.map((name) => name.length)))), 1);
  layout.height += width ? 19 * Math.max(Math.ceil(names.length / across) - 2, 0) : 0;
  layout.legend = { ...layout.legend, maxheight: 0.5 };
  return { data, layout };
}

export async function draw(plot, figure, filename = "figure") {
  shown.set(plot, figure);
  const { data, layout } = fitted(themed(figure), plot.clientWidth);
  plot.style.height = `${layout.height}px`;
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, toImageButtonOptions: { format: "svg", filename } };
  await Plotly.react(plot, data, layout, { ...config, doubleClick: "autosize" });
}

// Frees those that have left the page.
export function sweep() {
  for (const plot of [...shown.keys()].filter((one) => !one.isConnected)) {
    Plotly.purge(plot);
    shown.delete(plot);
  }
}

dark.addEventListener("change", () => shown.forEach((figure, plot) => plot.isConnected && draw(plot, figure)));
