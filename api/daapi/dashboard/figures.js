// Drawing the figures that the server defines.

import { api } from "./api.js";
import { action, fill, h } from "./dom.js";

let plotly;

function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    const onerror = () => {
      plotly = null;
      reject(new Error("The plotting library did not load."));
    };
    document.head.append(h("script", { src: "libraries/plotly.min.js", onload: resolve, onerror }));
  });
  return plotly;
}

function clear(holder) {
  for (const plot of holder.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
}

export async function drawFigures(holder, path, params, signal) {
  const [{ items }] = await Promise.all([api(path, { params, signal }), loadPlotly()]);
  if (signal.aborted) return;
  signal.addEventListener("abort", () => clear(holder));
  const options = (filename) => ({ format: "svg", filename, width: null, height: null });
  const isWide = (name) => /^(series|ranking|lines|published|(forecast|parameters|innovations|effective_size)$)/.test(name) || (name === "errors" && !items.some((item) => item.name === "attractor"));
  const plots = items.map(() => h("div"));
  const cards = items.map(({ name, figure }, i) =>
    h(`figure.card${isWide(name) ? ".wide" : ""}`, { "data-figure": name, "aria-label": figure.layout.title.text },
      plots[i], action("Save as SVG", () => Plotly.downloadImage(plots[i], options(name)), ".quiet")));
  clear(holder);
  fill(holder, items.length > 0 && [h("h2", "Figures"), h("div.figures", cards)]);
  for (const [i, { name, figure }] of items.entries()) {
    const config = { responsive: true, displaylogo: false, toImageButtonOptions: options(name), showSendToCloud: false };
    plots[i].style.height = `${figure.layout.height}px`;
    await Plotly.newPlot(plots[i], figure.data, figure.layout, config);
  }
}
