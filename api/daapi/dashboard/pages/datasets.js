// Uploading observations, and what was understood of them.

import { api, upload } from "../api.js";
import { action, fill, h, plural, when } from "../dom.js";
import { table } from "../tables.js";

function contents(dataset) {
  const places = dataset.variables.length ? dataset.variables.slice(0, 8).join(", ") : plural(dataset.positions, "position");
  return [
    `${plural(dataset.observations, "observation")} of ${places}`,
    `${plural(dataset.times, "time")} (${dataset.clock} ${dataset.first} to ${dataset.last})`,
    `${dataset.missing} missing`,
    dataset.has_errors && "with errors",
    dataset.has_truth && "with a truth",
  ].filter(Boolean).join("; ");
}

export default async function ({ page, query, signal, user }) {
  const [list, outcome] = [h("div.spaced"), h("div", { role: "status" })];
  const remove = (dataset) => async () => {
    if (!confirm("Delete this dataset? Experiments that use it go on working.")) return;
    await api(`datasets/${dataset.id}`, { method: "DELETE" });
    await refresh();
  };
  const columns = [
    { title: "Name", wraps: true, show: (dataset) => [dataset.name, h("div.muted", h("code", dataset.id))] },
    { title: "Understood as", wraps: true, show: (dataset) => [contents(dataset), h("div.muted.small", [dataset.format, ...dataset.notes].join("; "))] },
    { title: "Owner", show: (dataset) => dataset.owner },
    { title: "Uploaded", show: (dataset) => when(dataset.created_at) },
    { title: "", show: (dataset) => [h("a.button", { href: `#/new?dataset=${dataset.id}` }, "Use"), " ", (user.admin || user.name === dataset.owner) && action("Delete", remove(dataset))] },
  ];
  async function refresh() {
    const { items, next } = await api("datasets", { params: { cursor: query.get("cursor") }, signal });
    fill(list, items.length ? table(columns, items) : h("div.card.empty.muted", "No datasets yet."),
      next && h("p", h("a", { href: `#/datasets?cursor=${next}` }, "Older datasets")));
  }
  async function onchange({ target }) {
    const [file] = target.files;
    if (!file) return;
    fill(outcome, h("p.muted", `Reading ${file.name}…`));
    try {
      fill(outcome, h("p", `${file.name}: ${contents(await upload(file))}.`));
      await refresh();
    } catch (error) {
      fill(outcome, h("p.error", `${file.name}: ${error.message}`));
    }
    target.value = "";
  }
  await refresh();
  fill(page, h("h1", "Datasets"),
    h("p.muted", "Your own observations or truth: a table such as time,x,y,z or time,variable,value,std (text or xlsx), plain columns from Fortran, NetCDF, or a DART obs_seq file."),
    h("div.card", h("label", "Upload a file ", h("input", { type: "file", onchange })), outcome),
    list);
}
