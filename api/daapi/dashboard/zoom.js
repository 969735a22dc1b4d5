// A thinned figure, magnified, would mislead. So a zoom fetches the true values of its range.

import { api } from "./api.js";
import { notify } from "./dom.js";
import { draw } from "./plots.js";

const asNumber = (x) => (typeof x === "string" ? Date.parse(`${x.replace(" ", "T")}${x.length > 10 ? "" : "T00:00"}Z`) : x);
const clamp = (value, length) => Math.min(Math.max(value, 0), length - 1);

// The marked cycles just outside the range, from the finest marks that cover it.
function cyclesOf(marks, [low, high]) {
  const { x, cycles } = marks.findLast((one) => one.x[0] <= low && high <= one.x.at(-1)) ?? marks[0];
  const after = x.findIndex((value) => value >= high);
  return { first: cycles[Math.max(x.findLastIndex((value) => value <= low), 0)], last: cycles.at(after) };
}

function paramsOf(layout, marks) {
  const { shape, x } = marks[0];
  const ends = (axis) => layout[axis].range.map(asNumber).sort((a, b) => a - b);
  const box = shape?.flatMap((length, k) => ends(["yaxis", "xaxis"][k]).map((end) => clamp(Math.round(end), length)));
  return { ...(x && cyclesOf(marks, ends("xaxis"))), box };
}

export function refineOnZoom(plot, whole, name, path, params, signal) {
  const marks = [whole.layout.meta.zoom];
  let turn = 0;

  async function refine(own, before) {
    const wanted = paramsOf(plot.layout, marks);
    if (JSON.stringify(wanted) === before) return;
    const { items: [found] } = await api(path, { params: { ...params, ...wanted, name }, signal });
    if (own !== turn || !found) return;
    const { layout } = found.figure;
    // The axes stay where the zoom put them, except for those of a series' values.
    for (const axis of ["xaxis", ...(marks[0].shape ? ["yaxis"] : [])]) layout[axis] = { ...layout[axis], range: plot.layout[axis].range, autorange: false };
    plot.zoomed = wanted; // which a print then shows too
    await draw(plot, found.figure, name);
    if (!layout.meta?.zoom?.x) return;
    marks.push(layout.meta.zoom);
    await refine(own, JSON.stringify(wanted));
  }

  plot.on("plotly_relayout", async (change) => {
    const keys = Object.keys(change).join();
    if (!/axis\d*\.(auto)?range/.test(keys)) return;
    const own = ++turn;
    Object.assign(plot, { ariaBusy: "true", zoomed: null });
    await (/autorange/.test(keys) ? draw(plot, whole, name) : refine(own)).catch((error) => signal.aborted || notify(error.message));
    if (own === turn) plot.ariaBusy = null;
  });
}
