// Showing the figures that the server defines.

import { api, download, poll } from "./api.js";
import { action, fill, h } from "./dom.js";
import { draw, loadPlotly, sweep } from "./plots.js";
import { refineOnZoom } from "./zoom.js";

const WIDE = /^(series|ranking|lines|published|trials|errors_together|(forecast|parameters|innovations|effective_size)$)/;

export function card(name, figure, isWide, ...below) {
  const plot = h("div");
  plot.style.height = `${figure.layout.height}px`;
  const label = new DOMParser().parseFromString(figure.layout.title.text, "text/html").body.textContent;
  return { plot, element: h(`figure.card${isWide ? ".wide" : ""}`, { "data-figure": name, "aria-label": label }, plot, below) };
}

// A pause between figures lets the page answer.
const nextFrame = () => new Promise((resume) => setTimeout(resume, 30));

const inView = (element) => new Promise((resume) => {
  const observer = new IntersectionObserver((entries) => entries.some((one) => one.isIntersecting) && resume(observer.disconnect()));
  observer.observe(element);
});

// `run` is the path of the run's own figures, if these are, which can then be zoomed.
export async function drawFigures(holder, path, params, signal, run) {
  const [{ items }] = await Promise.all([api(path, { params, signal }), loadPlotly()]);
  if (signal.aborted) return;
  const isWide = (name) => WIDE.test(name) || (name === "errors" && !items.some((item) => item.name === "attractor"));
  const cards = items.map(({ name, figure }, i) => card(name, figure, isWide(name),
    action("Save as SVG", () => Plotly.downloadImage(cards[i].plot, { format: "svg", filename: name, width: null, height: null }), ".quiet"),
    path !== "figures" && action("PDF for print", () => download(`${cards[i].plot.zoomed ? run : path}/${encodeURIComponent(name)}`, { ...params, ...cards[i].plot.zoomed }), ".quiet"),
    figure.layout.meta?.zoom && h("span.muted.small", "Zoom in for every value.")));
  fill(holder, items.length > 0 && [h("h2", "Figures"), h("div.figures", cards.map((one) => one.element))]);
  sweep();
  const isSlow = ({ name }) => name === "attractor"; // WebGL holds up the page as it starts
  for (const [i, { name, figure }] of [...items.entries()].sort((a, b) => isSlow(a[1]) - isSlow(b[1]))) {
    if (isSlow(items[i])) await inView(cards[i].plot);
    if (!cards[i].plot.isConnected) return;
    await draw(cards[i].plot, figure, name);
    if (run && figure.layout.meta?.zoom) refineOnZoom(cards[i].plot, figure, name, run, params, signal);
    await nextFrame();
  }
}

// Error and spread, growing until `holder` gets other content.
export function drawCurves(holder, run, signal) {
  const mark = h("div");
  let shown, plot, cursor = 0;
  fill(holder, mark);
  poll(signal, async () => {
    const { figure, next } = await api(`runs/${run}/curves`, { params: { cursor }, signal });
    if (figure.data.length) await loadPlotly();
    if (!mark.isConnected) return false;
    if (next < cursor) [shown, cursor] = [null, 0];
    else cursor = next;
    if (!figure.data.length) return true;
    for (const trace of figure.data) {
      const before = shown?.data.find(({ name }) => name === trace.name);
      if (before) [trace.x, trace.y] = [before.x.concat(trace.x), before.y.concat(trace.y)];
    }
    if (!plot) {
      const own = card("growing", figure, true);
      plot = own.plot;
      fill(mark, h("h2", "So far"), own.element);
    }
    await draw(plot, (shown = figure));
  }, 700);
}
