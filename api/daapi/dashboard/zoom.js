// A thinned figure, magnified, would mislead. So a zoom fetches the true values of its range.

import { notify } from "./dom.js";
import { asNumber } from "./plots.js";

const clamp = (value, length) => Math.min(Math.max(value, 0), length - 1);

// The marked cycles just outside the range, from the finest marks that cover it.
function cyclesOf(marks, [low, high]) {
  const { x, cycles } = marks.findLast((one) => one.x[0] <= low && high <= one.x.at(-1)) ?? marks[0];
  const after = x.findIndex((value) => value >= high);
  return { first: cycles[Math.max(x.findLastIndex((value) => value <= low), 0)], last: cycles.at(after) };
}

function paramsOf({ element: { layout } }, marks) {
  const { shape, x } = marks[0];
  const ends = (axis) => layout[axis].range.map(asNumber).sort((a, b) => a - b);
  const box = shape?.flatMap((length, k) => ends(["yaxis", "xaxis"][k]).map((end) => clamp(Math.round(end), length)));
  return { ...(x && cyclesOf(marks, ends("xaxis"))), box };
}

// `whole` gives the thinned figure, and `part` fetches that of some cycles and cells.
export function refineOnZoom(plot, whole, part, signal) {
  let turn = 0;

  async function refine(own, marks, before) {
    const wanted = paramsOf(plot, marks);
    if (JSON.stringify(wanted) === before) return;
    const figure = await part(wanted);
    if (own !== turn || !figure) return;
    plot.part = wanted; // which a print then shows too
    await plot.draw(figure);
    const finer = figure.layout.meta?.zoom;
    if (finer?.x) await refine(own, [...marks, finer], JSON.stringify(wanted));
  }

  plot.addEventListener("zoom", async () => {
    const [own, marks] = [++turn, whole().layout.meta?.zoom];
    if (!marks) return;
    plot.element.ariaBusy = "true";
    if (!plot.isZoomed) plot.part = null;
    await (plot.isZoomed ? refine(own, [marks]) : plot.draw(whole())).catch((error) => signal.aborted || notify(error.message));
    if (own === turn) plot.element.ariaBusy = null;
  });
}
