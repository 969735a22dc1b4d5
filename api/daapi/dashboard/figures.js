// Showing the figures that the server defines.

import { api, download, poll } from "./api.js";
import { action, fill, h, notify } from "./dom.js";
import { loadPlotly, Plot, sweep } from "./plots.js";
import { refineOnZoom } from "./zoom.js";

const WIDE = /^(series|ranking|lines|published|trials|\w+_together|(forecast|denials|parameters|innovations|effective_size|posterior|pairs|traces)$)/;

// `print` downloads it, given the parameters of what is on view.
export function card(name, figure, isWide, print) {
  const plot = new Plot(name);
  plot.element.style.height = `${figure.layout.height}px`;
  const label = new DOMParser().parseFromString(figure.layout.title.text, "text/html").body.textContent;
  const whole = Object.assign(action("Reset the zoom", () => plot.look({}), ".quiet"), { hidden: true });
  const unlock = action("Drag to zoom", () => {
    unlock.ariaPressed = plot.isUnlocked = !plot.isUnlocked;
    return plot.draw();
  }, ".quiet.touch");
  unlock.ariaPressed = false;
  plot.addEventListener("zoom", () => (whole.hidden = !plot.isZoomed));
  const element = h(`figure.card${isWide ? ".wide" : ""}`, { "data-figure": name, "aria-label": label }, plot.element,
    action("Save as SVG", () => plot.saveSvg(), ".quiet"),
    print && action("PDF for print", () => print({ ...plot.part, ...plot.view }), ".quiet"),
    unlock, whole,
    figure.layout.meta?.zoom && h("span.muted.small", "Zoom in for every value."));
  return { plot, element };
}

// A pause between figures lets the page answer.
const nextFrame = () => new Promise((resume) => setTimeout(resume, 30));

const inView = (element) => new Promise((resume) => {
  const observer = new IntersectionObserver((entries) => entries.some((one) => one.isIntersecting) && resume(observer.disconnect()));
  observer.observe(element);
});

async function drawEach(cards, items) {
  const isSlow = ({ name }) => name === "attractor"; // WebGL holds up the page as it starts
  for (const [i, item] of [...items.entries()].sort((a, b) => isSlow(a[1]) - isSlow(b[1]))) {
    if (isSlow(item)) await inView(cards[i].element);
    if (!cards[i].element.isConnected) return;
    await cards[i].plot.draw(item.figure);
    await nextFrame();
  }
}

// Replies may overtake each other, so each holder notes which request it shows.
const shownRequest = new WeakMap();
let requests = 0;

// Ends once they have come. If they are refused, `holder` keeps those that it has.
export async function drawFigures(holder, path, params, signal) {
  loadPlotly().catch(() => {});
  const request = ++requests;
  const { items, run } = await api(path, { params, signal });
  if (signal.aborted || shownRequest.get(holder) > request) return;
  shownRequest.set(holder, request);
  const ofRun = run ? `runs/${run}/figures` : path;
  const isWide = (name) => WIDE.test(name) || (name === "errors" && !items.some((item) => item.name === "attractor"));
  const cards = items.map(({ name, figure }) => {
    const own = card(name, figure, isWide(name), (view) => download(`${own.plot.part ? ofRun : path}/${encodeURIComponent(name)}`, { ...params, ...view }));
    const part = async (wanted) => (await api(ofRun, { params: { ...params, ...wanted, name }, signal })).items[0]?.figure;
    refineOnZoom(own.plot, () => figure, part, signal);
    return own;
  });
  fill(holder, items.length > 0 && [h("h2", "Figures"), h("div.figures", cards.map((one) => one.element))]);
  sweep();
  drawEach(cards, items).catch((error) => notify(error.message));
}

function joined(before, figure) {
  for (const trace of figure.data) {
    const earlier = before.data.find(({ name }) => name === trace.name);
    if (earlier) [trace.x, trace.y] = [earlier.x.concat(trace.x), earlier.y.concat(trace.y)];
  }
  const [old, { zoom, cycles }] = [before.layout.meta ?? {}, figure.layout.meta ?? {}];
  if (zoom && old.zoom) [zoom.x, zoom.cycles] = [old.zoom.x.concat(zoom.x), old.zoom.cycles.concat(zoom.cycles)];
  if (cycles && old.cycles) cycles.span[0] = old.cycles.span[0];
  return figure;
}

// Error and spread, growing until `holder` gets other content.
export function drawCurves(holder, run, signal) {
  const mark = h("div");
  const ask = (params) => api(`runs/${run.id}/curves`, { params, signal });
  let shown, plot, cursor = 0;
  fill(holder, mark);
  poll(signal, async () => {
    const { figure, next } = await ask({ cursor });
    if (!mark.isConnected) return false;
    if (next < cursor) [shown, cursor] = [null, 0];
    else cursor = next;
    if (!figure.data.length) return true;
    shown = shown ? joined(shown, figure) : figure;
    if (!plot) {
      const own = card("growing", figure, true);
      plot = own.plot;
      refineOnZoom(plot, () => shown, async (wanted) => (await ask(wanted)).figure, signal);
      fill(mark, h("h2", `So far: ${run.label}, repeat ${run.repeat}`), own.element);
    }
    const isDragged = document.querySelector(".dragcover");
    if (!plot.isZoomed && !isDragged) await plot.draw(shown);
  }, 700);
}
