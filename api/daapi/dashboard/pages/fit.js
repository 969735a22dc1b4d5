// From a file to a fit: read it, type the equations, map the columns, and tick what to estimate.

import { api, post, upload } from "../api.js";
import { action, fill, go, h, sentences } from "../dom.js";
import { debounced, errorsOf, field, option, showErrors } from "../fields.js";
import { parse, put } from "../values.js";
import { draft, outlook } from "./new.js";

const UNITS = ["second", "minute", "hour", "day", "week", "month", "year"];
const rounded = (value) => Number(value.toPrecision(2));

export default async function ({ page, query, signal }) {
  const catalog = await api("catalog", { signal });
  const typed = draft.get("#/fit") ?? {}; // by the id of the field
  const [reading, names, rest, read] = [h("div", { role: "status" }), h("div"), h("div", { hidden: true }), h("div")];
  const verdict = h("div.grow", { role: "status" });
  const soon = debounced(check, signal);
  let dataset, variables = [], parameters = [], asked = 0;

  function control(tag, id, attributes = {}, ...content) {
    const oninput = ({ target }) => {
      typed[id] = target.type === "checkbox" ? target.checked : target.value;
      draft.set("#/fit", typed);
      if (id === "equations") drawNames();
      showDefaults();
      asked++;
      soon();
    };
    const element = h(tag, { ...attributes, oninput }, ...content);
    if (id in typed) element[element.type === "checkbox" ? "checked" : "value"] = typed[id];
    return element;
  }
  const entry = (id, path, label, help, attributes) => field(path, label, help, control("input", id, attributes), id);
  const choice = (id, path, label, help, options) => field(path, label, help, control("select", id, {}, options), id);
  const tick = (id, path, label, checked) => entry(id, path, label, null, { type: "checkbox", checked });
  const element = (id) => document.getElementById(id);
  const isTicked = (id) => element(id).checked;

  // A grey value counts as typed.
  function value(id, kind) {
    try {
      return parse(element(id).value || element(id).dataset.usual || "", kind);
    } catch (error) {
      throw { errors: [{ field: element(id).closest(".field").dataset.path, message: error.message }] };
    }
  }

  function showDefaults() {
    const suggest = (id, usual) => (element(id).dataset.usual = element(id).placeholder = Number.isFinite(usual) ? usual : "");
    const number = (id) => Number(element(id).value || element(id).dataset.usual || NaN);
    for (const name of variables) {
      const column = element(`column-${name}`).value;
      suggest(`start-${name}`, dataset.first_values[column]);
      suggest(`spread-${name}`, rounded(Math.abs(number(`start-${name}`)) / 5));
      element(`error-${name}`).closest(".field").hidden = !column;
    }
    for (const name of parameters) {
      suggest(`prior-${name}`, rounded(0.3 * Math.abs(number(`value-${name}`))));
      for (const id of [`prior-${name}`, `positive-${name}`]) element(id).closest(".field").hidden = !isTicked(`estimate-${name}`);
    }
  }

  function drawNames() {
    let equations;
    try {
      equations = parse(element("equations").value, "formulas") ?? {};
    } catch {
      return;
    }
    variables = Object.keys(equations);
    const used = Object.values(equations).join(" ").match(/(?<![\p{L}\w.])[\p{L}_][\p{L}\w]*/gu) ?? [];
    parameters = [...new Set(used)].filter((name) => ![...variables, ...catalog.functions, "t", "pi"].includes(name));
    const row = (name, ...fields) => h("fieldset.row", h("legend", name), h("div.fields", fields));
    const columns = (name) => [option("", null, "not observed"), dataset.variables.map((column) => option(column, column.toLowerCase() === name.toLowerCase() && column))];
    fill(names, variables.length > 0 && h("div.card.spaced", h("h2", "3. Variables"), variables.map((name) => row(name,
      dataset.variables.length // which a file with a fault has yet to reveal
        ? choice(`column-${name}`, `observations.columns.${name}`, "column", null, columns(name))
        : entry(`column-${name}`, `observations.columns.${name}`, "column, if observed"),
      entry(`error-${name}`, `observations.error.std.${name}`, "its error (std)"),
      entry(`start-${name}`, `initial.mean.${name}`, "value at the start"),
      entry(`spread-${name}`, `initial.covariance.std.${name}`, "give or take"),
      tick(`floor-${name}`, `model.bounds.${name}`, "never below 0")))),
    parameters.length > 0 && h("div.card.spaced", h("h2", "4. Parameters"), parameters.map((name) => row(name,
      entry(`value-${name}`, `model.parameters.${name}`, "value, or first guess"),
      tick(`estimate-${name}`, `estimate.${name}.mean`, "estimate it"),
      entry(`prior-${name}`, `estimate.${name}`, "give or take"),
      tick(`positive-${name}`, `estimate.${name}.positive`, "keep it positive", true)))));
  }

  function specification() {
    const spec = { name: `Fit of ${dataset.name}`.slice(0, 200), model: { name: "equations" }, method: { name: "etkf" }, observations: { dataset: dataset.id } };
    const missing = [];
    const take = (id, kind, isNeeded) => {
      const { path } = element(id).closest(".field").dataset;
      const given = value(id, kind);
      if (isNeeded && given === undefined) missing.push({ field: path, message: "is needed" });
      put(spec, path.split("."), given);
    };
    take("equations", "formulas", true);
    for (const id of ["dt", "first", "clock", "format", "members", "forecast", "threshold"]) take(id);
    take("unit", "text", dataset.clock === "date");
    take("missing", "list");
    if (isTicked("snap")) put(spec, ["observations", "clock", "snap"], true);
    for (const name of variables) {
      take(`column-${name}`, "text");
      if (element(`column-${name}`).value) take(`error-${name}`, "any", !dataset.has_errors);
      for (const id of ["start", "spread"]) take(`${id}-${name}`, "any", true);
      if (isTicked(`floor-${name}`)) put(spec, ["model", "bounds", name], [0, null]);
    }
    if (variables.length && !spec.observations.columns) missing.push({ field: `observations.columns.${variables[0]}`, message: "choose a column for one variable at least" });
    for (const name of parameters) {
      take(`value-${name}`, "any", true);
      if (isTicked(`estimate-${name}`)) put(spec, ["estimate", name], { std: value(`prior-${name}`), positive: isTicked(`positive-${name}`) });
    }
    if (missing.length) throw { errors: missing };
    return spec;
  }

  function complain(error) {
    const lines = showErrors(page, errorsOf(error));
    fill(verdict, lines.length > 2 ? h("p.error", `Please fill in or correct the ${lines.length} marked fields.`) : lines);
    fill(read);
  }

  async function check() {
    const turn = ++asked;
    try {
      const found = await post("experiments/validate", JSON.stringify(specification()));
      if (turn !== asked) return;
      showErrors(page, []);
      fill(verdict, outlook(found));
      fill(read, h("div.card.spaced", h("h2", "What was read"), sentences(found.reading)));
    } catch (error) {
      if (turn === asked) complain(error);
    }
  }

  function use(given) {
    dataset = given;
    history.replaceState(null, "", `#/fit?dataset=${dataset.id}`);
    fill(reading, h("p", h("b", dataset.name)), sentences(dataset.reading), dataset.problem && h("p.hint", `To settle below: ${dataset.problem}.`));
    rest.hidden = false;
    element("unit").closest(".field").hidden = dataset.clock !== "date" && dataset.variables.length > 0 && !element("unit").value;
    drawNames();
    showDefaults();
    if (variables.length) check();
  }

  async function send(file) {
    fill(reading, h("p.muted", `Reading ${file.name}…`));
    await upload(file, true).then(use, (error) => fill(reading, h("p.error", `${file.name}: ${error.message}`)));
  }

  const attempt = (perform) => async () => {
    asked++;
    try {
      await perform(specification());
    } catch (error) {
      complain(error);
      page.querySelector("[aria-invalid]")?.focus();
    }
  };
  const run = attempt(async (spec) => go(`experiments/${(await post("experiments", JSON.stringify(spec))).id}`));
  const handOver = attempt((spec) => {
    draft.set("#/new?fit", { spec });
    go("new?fit");
  });
  const ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files.length) send(event.dataTransfer.files[0]);
  };
  const usual = (number) => ({ placeholder: number, "data-usual": number });
  fill(rest,
    h("div.card.spaced", h("h2", "2. Equations"), h("div.fields",
      field("model.equations", "the rate of each variable, one a line", "Every other name is a parameter.",
        control("textarea", "equations", { rows: 4, spellcheck: "false", placeholder: "for example\nS: -beta * S * I / N\nI: beta * S * I / N - gamma * I" }), "equations"))),
    names,
    h("div.card.spaced", h("h2", "Time, and the rest"), h("div.fields",
      choice("unit", "observations.clock.unit", "unit of time", "Of the rates in your equations.", [option("", null, "choose"), UNITS.map((unit) => option(unit))]),
      entry("dt", "model.dt", "model step", "In that unit. Each row must lie on a step.", usual(0.05)),
      entry("first", "observations.clock.start", "the start", "A date or a time. Default: the first row's, or 0 for a column named time."),
      entry("missing", "observations.missing", "missing values", "Such as -999. Write [] if there are none."),
      entry("forecast", "forecast_steps", "forecast", "In model steps past the last row.", usual(40)),
      entry("members", "method.members", "members", "Of the ensemble.", usual(200)),
      entry("threshold", "observations.outlier_threshold", "outlier threshold", "Leave out what lies this many deviations off."),
      entry("clock", "observations.clock.column", "clock column", "If it was not found."),
      entry("format", "observations.clock.format", "date format", "Such as %d/%m/%Y, if day and month could be swapped."),
      tick("snap", "observations.clock.snap", "move times to the nearest step"))),
    read,
    h("div.card.bar.actions", verdict, action("Open in the full form", handOver), action("Fit", run, ".primary")));
  fill(page, h("h1", "Fit a model to a file"),
    h("div.card.spaced.drop", { ondrop, ondragover: (event) => event.preventDefault() }, h("h2", "1. File"),
      h("label", "Drop a table or a NetCDF file here, or choose one ", h("input", { type: "file", onchange: ({ target }) => target.files.length && send(target.files[0]) })), reading),
    rest);
  if (query.has("dataset")) use(await api(`datasets/${encodeURIComponent(query.get("dataset"))}`, { signal }));
}
