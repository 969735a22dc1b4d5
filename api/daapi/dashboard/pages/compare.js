// Several experiments side by side.

import { api } from "../api.js";
import { fill, h, titleOf } from "../dom.js";
import { drawFigures } from "../figures.js";
import { summaryColumns, table } from "../tables.js";
import { isMapping, written } from "../values.js";

function byPath(value, path = []) {
  if (!isMapping(value)) return value === null ? [] : [[path.join("."), value]];
  return Object.entries(value).flatMap(([key, inner]) => byPath(inner, [...path, key]));
}

// With their defaults filled in, so a key that is only spelled out is no difference.
function differences(experiments) {
  const specs = experiments.map(({ spec }) => new Map(byPath(spec)));
  const differs = (path) => path !== "name" && new Set(specs.map((spec) => JSON.stringify(spec.get(path)))).size > 1;
  const paths = [...new Set(specs.flatMap((spec) => [...spec.keys()]))].filter(differs);
  if (!paths.length) return h("p.muted", "In nothing but their names.");
  const column = (experiment, k) => ({ title: titleOf(experiment), wraps: true, show: (path) => written(specs[k].get(path), "any", 6).slice(0, 200) || "–" });
  return table([{ title: "Key", wraps: true, show: (path) => h("code", path) }, ...experiments.map(column)], paths);
}

export default async function ({ page, query, signal }) {
  const ids = query.getAll("experiment");
  if (ids.length < 2) throw new Error("Tick two or more experiments in the list to compare them.");
  const withRows = async (id) => {
    const path = `experiments/${encodeURIComponent(id)}`;
    const [experiment, { rows }] = await Promise.all([api(path, { signal }), api(`${path}/summary`, { signal })]);
    return { ...experiment, rows };
  };
  const experiments = await Promise.all(ids.map(withRows));
  // A paired difference holds only within one experiment.
  const rows = experiments.flatMap((experiment) => experiment.rows.map((row) => ({ ...row, experiment, difference_from_best: null, settings: null })));
  const leftOut = new Set(rows.filter((row) => row.log_likelihood != null).map((row) => row.outliers ?? 0));
  const name = (row) => `${titleOf(row.experiment)}${row.experiment.rows.length > 1 ? `: ${row.label}` : ""}`;
  const figures = h("section");
  fill(page, h("h1", "Comparison"),
    h("p.muted", "Experiments meet the same truth and observations only if their seed, truth and network are the same."),
    table([
      { title: "Experiment", wraps: true, key: name, show: (row) => h("a", { href: `#/experiments/${row.experiment.id}` }, name(row)) },
      ...summaryColumns(rows, "rmse_analysis"),
    ], rows),
    leftOut.size > 1 && h("p.hint", "These runs left out different numbers of outliers, and each one left out raises the log-likelihood. Do not rank them by it."),
    h("h2", "Where they differ"), differences(experiments),
    figures);
  await drawFigures(figures, "figures", { experiment: ids }, signal);
}
