// Uploading observations, and what was understood of them.

import { api, upload } from "../api.js";
import { action, fill, h, plural, prose, sentences, when } from "../dom.js";
import { pager, table } from "../tables.js";

// Of an upload that an earlier release stored, which has no sentences.
function counts(dataset) {
  const places = dataset.variables.length ? dataset.variables.slice(0, 8).join(", ") : plural(dataset.positions, "position");
  return [
    `${plural(dataset.observations, "observation")} of ${places}`,
    `${plural(dataset.times, "time")} (${dataset.clock} ${dataset.first} to ${dataset.last})`,
    `${dataset.missing} missing`,
    dataset.has_errors && "with errors",
    dataset.has_truth && "with a truth",
    dataset.format,
    ...dataset.notes,
  ].filter(Boolean).join("; ");
}

function contents(dataset) {
  const { reading, problem } = dataset;
  return reading.length || problem ? [sentences(reading), problem && h("p.hint", prose(`To use it: ${problem}.`), " The Fit page asks for this.")] : counts(dataset);
}

function remains(experiments, removeAll) {
  const item = (one) => h("li", h("a", { href: `#/experiments/${one.id}` }, one.label), ` (${one.owner})`);
  return [
    h("p", "Its file stays in the database until these experiments are deleted. Their output holds its values too."),
    h("ul", experiments.slice(0, 20).map(item), experiments.length > 20 && h("li", `and ${experiments.length - 20} more`)),
    action("Delete these too, and the file", removeAll),
  ];
}

export default async function ({ page, query, signal, user }) {
  const [list, outcome] = [h("div.spaced"), h("div", { role: "status" })];
  const remove = (dataset) => async () => {
    const [path, name] = [`datasets/${dataset.id}`, dataset.name || dataset.id];
    if (!confirm(`Delete ${name}, uploaded ${when(dataset.created_at)}? Experiments that use it go on working.`)) return;
    const { experiments, copies } = await api(`${path}/uses`);
    await api(path, { method: "DELETE" });
    const twins = copies.length > 0 && h("p", `The same file is also stored as ${copies.join(", ")}.`);
    async function removeAll() {
      if (!confirm(`Delete ${plural(experiments.length, "experiment")} too, with all output?`)) return;
      await api(path, { method: "DELETE", params: { with_experiments: true } });
      fill(outcome, h("p.muted", `${name} is deleted, with the experiments that used it.`), twins);
    }
    fill(outcome, h("p.muted", `${name} is deleted.`), twins, experiments.length > 0 && remains(experiments, removeAll));
    await refresh();
  };
  const columns = [
    { title: "Name", wraps: true, show: (dataset) => [h("span.name", dataset.name), h("div.muted", h("code", dataset.id))] },
    { title: "", hidden: "Actions", show: (dataset) => [h("a.button", { href: `#/fit?dataset=${dataset.id}` }, "Fit"), " ", h("a.button", { href: `#/new?dataset=${dataset.id}` }, "Use"), " ", (user.admin || user.name === dataset.owner) && action("Delete", remove(dataset))] },
    { title: "Understood as", wraps: true, show: contents },
    { title: "Owner", show: (dataset) => dataset.owner },
    { title: "Uploaded", show: (dataset) => when(dataset.created_at) },
  ];
  async function refresh() {
    const { items, next } = await api("datasets", { params: { cursor: query.get("cursor") }, signal });
    fill(list, items.length ? table(columns, items) : h("div.card.empty.muted", "No datasets yet."), pager("datasets", query, next, "datasets"));
  }
  async function send(file, unchecked) {
    fill(outcome, h("p.muted", `Reading ${file.name}…`));
    try {
      fill(outcome, h("p", h("b", file.name)), contents(await upload(file, unchecked)));
      await refresh();
    } catch (error) {
      fill(outcome, h("p.error", prose(`${file.name}: ${error.message}`)),
        !unchecked && error.status === 422 && !/^the file is|^is not text/.test(error.message) && action("Keep it, and choose its columns later", () => send(file, true)));
    }
  }
  async function onchange({ target }) {
    if (target.files.length) await send(target.files[0]);
    target.value = "";
  }
  await refresh();
  fill(page, h("h1", "Datasets"),
    h("p.muted", "Your own observations, truth or first ensemble: a table (text or xlsx), NetCDF, or a DART file. An experiment says which column feeds which variable."),
    h("div.card", h("label", "Upload a file ", h("input", { type: "file", onchange })), outcome),
    list);
}
