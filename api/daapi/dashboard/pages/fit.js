// From a file to a fit: read it, type the equations, map the columns, and tick what to estimate.

import { api, post, upload } from "../api.js";
import { action, fill, go, h, notify, reopen, sentences } from "../dom.js";
import { drafts } from "../drafts.js";
import { debounced, errorsOf, showErrors, showNote } from "../fields.js";
import { typedFor } from "../fit/editing.js";
import { Fit, isOfModel } from "../fit/fields.js";
import { questionsOf, readingKeysOf, specOf } from "../fit/spec.js";
import { inPageWords, Part, valuesTable } from "../fit/view.js";
import { draftOf } from "../form/draft.js";
import { Plot } from "../plots.js";
import { outlook } from "./new.js";

const LATEST = "the latest fit";
const UNREAD = { sheets: [], titles: [], groups: [], series: [], rows: [] };
const only = (typed, isKept) => Object.fromEntries(Object.entries(typed).filter(([id]) => isKept(id)));

function save({ key, draft, dataset }) {
  drafts.set(key, draft);
  drafts.set(LATEST, { key, name: dataset.name });
}

// A new file gets the latest model, and none of the settings that were made for another file.
function firstDraft() {
  const { key, name } = drafts.get(LATEST) ?? {};
  const earlier = drafts.get(key)?.typed;
  if (!earlier?.equations) return { typed: {} };
  return { typed: only(earlier, isOfModel), earlier: { name, settings: only(earlier, (id) => !isOfModel(id) && id !== "name") } };
}

function editor({ dataset, key, draft, catalog, params, signal }) {
  const [values, read, verdict] = [h("div"), h("div"), h("div.grow", { role: "status" }, "Reading the file…")];
  const [reading, equations, variables, parameters, time] = Array.from({ length: 5 }, () => new Part(change));
  const [plot, soon] = [new Plot("values"), debounced(check, signal)];
  let preview = UNREAD, previewed, fit, edits = 0, queue = Promise.resolve();

  function change(id, value) {
    draft.typed[id] = value;
    save({ key, draft, dataset });
    edits++;
    draw();
    soon();
  }

  function draw() {
    fit = new Fit(draft.typed, dataset, preview, catalog.functions);
    reading.show([[null, fit.reading]], draft.typed);
    equations.show([[null, [fit.equations, fit.formulas]]], draft.typed);
    time.show([[null, fit.time]], draft.typed);
    for (const [part, rows] of [[variables, fit.variables], [parameters, fit.parameters]]) {
      part.show(rows, draft.typed);
      part.element.parentElement.hidden = !rows.length;
    }
    showNote(time.element.querySelector(".field"), null);
  }

  // What is read decides which fields there are, and those decide what is read.
  async function readAgain(turn) {
    for (let keys; turn === edits && previewed !== (keys = JSON.stringify(readingKeysOf(fit)));) {
      const found = await post(`datasets/${dataset.id}/preview`, keys, params);
      if (turn !== edits) return;
      [preview, previewed] = [found, keys];
      fill(values, preview.figure && h("div.preview", h("div", valuesTable(preview)), h("figure", { "data-figure": "values" }, plot.element)));
      if (preview.figure) plot.draw(preview.figure).catch((error) => notify(error.message));
      draw();
    }
  }

  function complain(errors) {
    fill(verdict, showErrors(element, errors.map((error) => inPageWords(error, fit))));
    fill(read);
  }

  // Calls `perform` with the specification, once nothing is left to ask. Returns false on an error.
  // An edit in the meantime calls it off.
  async function attempt(perform) {
    const turn = edits;
    try {
      await (queue = queue.catch(() => {}).then(() => readAgain(turn)));
      if (turn !== edits) return true;
      if (questionsOf(fit).length) throw { errors: questionsOf(fit) };
      await perform(specOf(fit), () => turn === edits);
      return true;
    } catch (error) {
      if (turn === edits) complain(errorsOf(error));
      return false;
    }
  }

  function check() {
    return attempt(async (spec, isCurrent) => {
      const found = await post("experiments/validate", JSON.stringify(spec), params);
      if (!isCurrent()) return;
      showErrors(element, []);
      showNote(time.element.querySelector(".field"), found.forecast_end && `It ends at ${found.forecast_end.replace("T", " ")}.`);
      fill(verdict, outlook(found));
      const lines = found.reading.map((message) => inPageWords({ field: "", message }, fit).message);
      fill(read, h("div.card.spaced", h("h2", "What will be fitted"), sentences(lines)));
    });
  }

  const button = (label, perform, kind) => action(label, async () => {
    if (!(await attempt(perform))) element.querySelector("[aria-invalid]")?.focus();
  }, kind);
  const run = async (spec) => go(`experiments/${(await post("experiments", JSON.stringify(spec), params)).id}`);
  const handOver = (spec) => {
    const route = `new?fit${params.based_on ? `&from=${encodeURIComponent(params.based_on)}` : ""}`;
    drafts.set(`#/${route}`, draftOf(spec));
    go(route);
  };
  const startWith = (typed) => () => {
    drafts.set(key, typed && { typed });
    reopen();
  };
  const { earlier } = draft;
  const card = (title, ...content) => h("div.card.spaced", h("h2", title), content);
  const element = h("div",
    h("div.card.spaced", { "data-path": "observations.dataset", "data-label": "the file" },
      h("div.bar", h("h2.grow", dataset.name), action("Start again", startWith(params.based_on ? null : {}), ".quiet")),
      earlier && h("p.hint", `The equations and parameters are those of your fit of ${earlier.name}. Its other settings were left behind. `,
        action("Take those too", () => startWith({ ...earlier.settings, ...draft.typed })(), ".quiet")),
      h("p.error"), reading.element, values),
    card("2. Equations", equations.element),
    card("3. Variables", variables.element),
    card("4. Parameters", parameters.element),
    card("Time, and the rest", time.element),
    read,
    h("div.card.bar.actions", verdict, button("Open in the full form", handOver), button("Fit", run, ".primary")));
  draw();
  return { element, check };
}

async function source(query, signal) {
  const params = { based_on: query.get("from") };
  const spec = params.based_on && (await api(`experiments/${encodeURIComponent(params.based_on)}`, { signal })).submitted;
  const dataset = await api(`datasets/${encodeURIComponent(spec?.observations.dataset ?? query.get("dataset"))}`, { params, signal });
  const key = spec ? `fit from ${params.based_on}` : `fit of ${dataset.id}`;
  const draft = drafts.get(key) ?? (spec ? { typed: typedFor(spec, dataset.clock) } : firstDraft());
  if (Object.keys(draft.typed).length) save({ key, draft, dataset });
  return { dataset, key, draft, params };
}

export default async function ({ page, query, signal }) {
  const catalog = await api("catalog", { signal });
  const [outcome, rest] = [h("div", { role: "status" }), h("div")];
  let leaving = new AbortController();

  async function open(chosen, own) {
    const found = await source(chosen, own);
    const { element, check } = editor({ ...found, catalog, signal: own });
    fill(outcome);
    fill(rest, element);
    check();
  }

  // The earlier file leaves the page at once, so that it cannot be fitted by mistake.
  async function send(file) {
    leaving.abort();
    const own = AbortSignal.any([signal, (leaving = new AbortController()).signal]);
    const before = rest.firstChild && h("a", { href: location.hash }, "Back to the earlier file");
    history.replaceState(null, "", "#/fit");
    fill(rest);
    fill(outcome, h("p.muted", `Reading ${file.name}…`));
    try {
      const chosen = new URLSearchParams({ dataset: (await upload(file, true)).id });
      own.throwIfAborted();
      history.replaceState(null, "", `#/fit?${chosen}`);
      await open(chosen, own);
    } catch (error) {
      if (!own.aborted) fill(outcome, h("p.error", `${file.name}: ${error.message}.`), before);
    }
  }

  const ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files.length) send(event.dataTransfer.files[0]);
  };
  const onchange = async ({ target }) => {
    if (target.files.length) await send(target.files[0]);
    target.value = ""; // or the same file, corrected, could not be chosen again
  };
  fill(page, h("h1", "Fit a model to a file"),
    h("div.card.spaced.drop", { ondrop, ondragover: (event) => event.preventDefault() }, h("h2", "1. File"),
      h("label", "Drop a table or a NetCDF file here, or choose one ", h("input", { type: "file", onchange })), outcome),
    rest);
  if (query.has("dataset") || query.has("from")) await open(query, AbortSignal.any([signal, leaving.signal]));
}
