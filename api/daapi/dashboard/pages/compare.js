// Several experiments side by side.

import { api } from "../api.js";
import { breakable, fill, h } from "../dom.js";
import { drawFigures } from "../figures.js";
import { loadPlotly } from "../plots.js";
import { estimates, summaryColumns, table } from "../tables.js";

// In the colour that it has in the figures.
function nameOf({ id, label, colour }, text = label) {
  const swatch = h("span.swatch");
  swatch.style.background = colour;
  return h("span.name", swatch, h("a", { href: `#/experiments/${id}` }, text));
}

function differencesTable(experiments, lines) {
  if (!lines.length) return h("p.muted", "In nothing but their names.");
  const column = ({ label }, k) => ({ title: label, wraps: true, show: (line) => h("span.name", line[k + 1] || "–") });
  return table([{ title: "Key", wraps: true, show: ([key]) => h("code", breakable(key)) }, ...experiments.map(column)], lines);
}

export default async function ({ page, query, signal }) {
  const params = { experiment: query.getAll("experiment") };
  if (params.experiment.length < 2) throw new Error("Tick two or more experiments in the list to compare them.");
  loadPlotly().catch(() => {});
  const { experiments, rows, rank_by: score, verdicts, differences } = await api("comparison", { params, signal });
  const name = (row) => nameOf(experiments[row.experiment], row.label);
  const figures = h("section");
  fill(page, h("h1", "Comparison"),
    verdicts.map((text) => h("p.hint", text)),
    h("div.spaced", table([{ title: "Experiment", wraps: true, key: (row) => row.point, show: name }, ...summaryColumns(rows, score)], rows)),
    score === "log_likelihood" && h("p.muted.small", "The log-likelihood says how well a fit foresaw each observation. Higher is better."),
    estimates(rows, name),
    h("h2", "Where they differ"), differencesTable(experiments, differences),
    figures);
  await drawFigures(figures, "figures", params, signal);
}
