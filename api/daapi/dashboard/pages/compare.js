// Several experiments side by side.

import { api } from "../api.js";
import { fill, h, titleOf } from "../dom.js";
import { drawFigures } from "../figures.js";
import { summaryColumns, table } from "../tables.js";

export default async function ({ page, query, signal }) {
  const ids = query.getAll("experiment");
  if (ids.length < 2) throw new Error("Tick two or more experiments in the list to compare them.");
  const rowsOf = async (id) => {
    const path = `experiments/${encodeURIComponent(id)}`;
    const [experiment, { rows }] = await Promise.all([api(path, { signal }), api(`${path}/summary`, { signal })]);
    // A paired difference holds only within one experiment.
    return rows.map((row) => ({ ...row, experiment, difference_from_best: null }));
  };
  const rows = (await Promise.all(ids.map(rowsOf))).flat();
  const name = ({ experiment }) => titleOf(experiment);
  const figures = h("section");
  fill(page, h("h1", "Comparison"),
    h("p.muted", "Experiments meet the same truth and observations only if their seed, truth and network are the same."),
    table([
      { title: "Experiment", wraps: true, key: name, show: (row) => h("a", { href: `#/experiments/${row.experiment.id}` }, name(row)) },
      { title: "Label", key: (row) => row.label, show: (row) => row.label },
      ...summaryColumns(rows, "rmse_analysis"),
    ], rows),
    figures);
  await drawFigures(figures, "figures", { experiment: ids }, signal);
}
