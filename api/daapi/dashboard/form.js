// A form made from the catalogue's JSON Schemas. It edits a specification in place, and shows all
// of it: a field that is set is never folded away. An empty field means the default.

import { upload } from "./api.js";
import { action, fill, h } from "./dom.js";
import { field, option, showErrors } from "./fields.js";
import { isMapping, parse, put, valueAt, written } from "./values.js";

const BASIC = ["model.name", "model.program", "model.min_members", "method.name", "method.recommended", "method.members", "method.inflation.posterior", "observations.every", "observations.error"];
const KINDS = ["std", "variance", "matrix", "circulant", "estimate"];
const OF_FILE = ["sheet", "columns", "missing", "decimal", "clock", "seconds_per_step"];
const OF_ESTIMATE = ["samples", "every", "iterations", "window", "half_width", "homogeneous"];
const OF_REGISTRATION = ["format", "variables", "size", "boundary", "dt"];
const FORMULAS = ["equations", "terms", "operator"];
const LONG = [...FORMULAS, "sweep", "cases", "estimate", "inputs", "over"];
const SECTIONS = [
  ["Model and method", ["model", "estimate", "method"]],
  ["Experiment", ["name", "cycles", "burn_in", "seed", "observations"]],
  ["Truth and first estimate", ["truth", "initial", "resume"]],
  ["Diagnostics and output", ["diagnostics", "forecast_steps", "forecast_leads", "regions", "output"]],
  ["Study: sweeps, cases, repeats and tuning", ["sweep", "cases", "repeats", "best_over", "rank_by", "tune"]],
];
const EXAMPLES = {
  sweep: "method.members: [5, 10, 20]",
  cases: "{label: 3D-Var, method: 3dvar}",
  regions: "west: {start: 0, stop: 20}",
  "tune.over": "method.inflation.posterior: [1, 1.3]",
  "truth.model": "forcing: 8",
  estimate: "rho: {mean: 25, std: 3, positive: true}",
  "model.bounds": "x: [0, null]",
  "model.inputs": "rain: {column: mm}",
  "observations.indices": "0, 2, 5   or   0-19   or   every 2",
  "observations.columns": "hare: Hare, lynx: Lynx",
  "observations.missing": "-999, n.d.",
  "initial.mean": "x: 1, y: 2, z: 20",
  "model.terms": "infection: beta * S * I",
  "observations.operator": "speed: sqrt(x^2 + y^2)",
};

const alternatives = (schema) => (schema.anyOf ?? schema.oneOf)?.flatMap(alternatives) ?? (schema.type === "null" ? [] : [schema]);
const words = (path) => path.slice(-2).join(" ").replace(/^method (?!name)|(?<=model|method|filter) name$/g, "").replaceAll("_", " ");

// The schema of a key that is a section, and nothing else.
function sectionOf(schema, root) {
  const [first, ...others] = alternatives(schema).filter((one) => one.const !== "auto");
  return first?.$ref && !others.length ? root.$defs[first.$ref.split("/").pop()] : null;
}

// What `schema` has a place for.
function fitting(value, schema, root) {
  const known = Object.entries(value).filter(([key]) => schema.properties[key] && !schema.properties[key]["x-refused"]);
  return Object.fromEntries(known.flatMap(([key, inner]) => {
    const section = isMapping(inner) && sectionOf(schema.properties[key], root);
    const kept = section ? fitting(inner, section, root) : structuredClone(inner);
    return section && !Object.keys(kept).length ? [] : [[key, kept]];
  }));
}

function leaves(value, path = []) {
  return isMapping(value) ? Object.entries(value).flatMap(([key, inner]) => leaves(inner, [...path, key])) : value === null ? [] : [path];
}

export class Form {
  constructor(catalog, datasets, spec, changed) {
    Object.assign(this, { catalog, datasets, spec, changed, about: null, drafts: {}, unreadable: new Map() });
    if (spec.tune === "auto") spec.tune = {};
    const root = catalog.spec;
    const sections = SECTIONS.map(([title, keys]) =>
      h("section", h("h2", title), h("div.fields", keys.map((key) => this.field([key], root.properties[key], root)))));
    this.body = h("div.sections.folded", sections);
    this.others = h("div");
    this.toggle = action("", () => this.fold(!this.body.matches(".folded")), ".quiet");
    this.element = h("div.card", this.body, this.others, h("p", this.toggle));
    this.fold(true);
  }

  fold(isFolded) {
    this.body.classList.toggle("folded", isFolded);
    Object.assign(this.toggle, { textContent: isFolded ? "Show all settings" : "Show fewer settings", ariaExpanded: String(!isFolded) });
    for (const one of this.body.querySelectorAll(".field")) one.classList.remove("kept");
    this.refresh();
  }

  refresh() {
    const given = leaves(this.spec).map((path) => path.join("."));
    const covers = (key) => (leaf) => `${leaf}.`.startsWith(`${key}.`);
    const isSet = (key) => given.some(covers(key));
    const isBasic = (path) => BASIC.includes(path) || (path === "model.parameters" && this.spec.model?.program);
    const shown = [];
    for (const one of this.body.querySelectorAll(".field")) {
      const { path, holds = path } = one.dataset;
      const needs = one.closest("[data-needs]")?.dataset.needs;
      const isIdle = (needs && !isSet(needs)) || (path.includes(".localization.") && this.about?.gridded === false);
      if (isSet(holds) || one.querySelector(".error").textContent || (path === "tune" && this.spec.tune)) one.classList.add("kept");
      one.hidden = !one.matches(".kept") && (isIdle || (this.body.matches(".folded") && !isBasic(path)));
      if (path !== "tune") shown.push(holds);
    }
    for (const group of this.body.querySelectorAll("fieldset")) group.hidden = !group.querySelector(".field:not([hidden]), .error:not(:empty)");
    this.body.querySelector("#tune").checked = Boolean(this.spec.tune);
    for (const choice of this.body.querySelectorAll("[id='method.name'] option")) {
      const reason = this.about?.refused[choice.value];
      Object.assign(choice, { disabled: Boolean(reason) && !choice.selected, title: reason ?? "" });
    }
    const unshown = leaves(this.spec).filter((path) => !shown.some((key) => covers(key)(path.join("."))));
    fill(this.others, unshown.map((path) => h("p.small", "Also submitted: ", h("code", `${path.join(".")}: ${written(valueAt(this.spec, path)).slice(0, 200)}`), " ",
      action("Remove", () => this.set(path, undefined), ".quiet"))));
  }

  set(path, value) {
    put(this.spec, path, value);
    this.refresh();
    this.changed();
  }

  // A text that cannot be read stays in its field, and blocks the run.
  typed(input, path, kind) {
    try {
      const value = parse(input.value, kind);
      this.unreadable.delete(input);
      this.set(path, value);
    } catch (error) {
      this.unreadable.set(input, { field: path.join("."), message: error.message });
      this.changed();
    }
  }

  get problems() {
    return [...this.unreadable].filter(([input]) => this.body.contains(input)).map(([, problem]) => problem);
  }

  field(path, schema, root) {
    const section = sectionOf(schema, root);
    const help = schema.description ?? section?.description;
    if (schema["x-catalog"]) return this.named(path, schema);
    if (section?.properties.circulant) return this.covariance(path, help, section, root);
    if (path.at(-1) === "localization" && typeof valueAt(this.spec, path) === "number") put(this.spec, path, { half_width: valueAt(this.spec, path) });
    if (path.join() === "tune") {
      const box = h("input", { type: "checkbox", onchange: () => this.set(path, box.checked ? (this.drafts.tune ?? {}) : void (this.drafts.tune = this.spec.tune)) });
      return [this.labelled(path, help, box), this.fieldsOf(path, section, root)];
    }
    if (section) return this.group(path, help, this.fieldsOf(path, section, root));
    if (path.join() === "model,program") return this.program(path);
    if (path.at(-1) === "dataset") return this.labelled(path, "Use an uploaded file instead of simulating.", this.dataset(path));
    return this.labelled(path, help, this.control(path, schema));
  }

  fieldsOf(path, schema, root, omitted = []) {
    const isShown = ([key, inner]) => !["name", "file", ...omitted].includes(key) && !inner["x-refused"] && !inner["x-local"];
    const fields = Object.entries(schema.properties).filter(isShown).flatMap(([key, inner]) => {
      const own = [this.field([...path, key], inner, root)].flat(2);
      const needed = OF_FILE.includes(key) && schema.properties.dataset ? "dataset" : OF_ESTIMATE.includes(key) && schema.properties.circulant && "estimate";
      for (const one of needed ? own : []) one.dataset.needs = [...path, needed].join(".");
      return own;
    });
    return fields.sort((a, b) => a.matches("fieldset") - b.matches("fieldset"));
  }

  group(path, help, fields) {
    return h("fieldset", { "data-path": path.join(".") }, h("legend", path.at(-1)), h("span.muted.small", help), h("p.error"), h("div.fields", fields));
  }

  labelled(path, help, control) {
    return field(path.join("."), words(path), help, control);
  }

  // A model or a method: its name chooses the other fields.
  named(path, schema) {
    const isOffered = ({ name }) => name !== "program" || this.catalog.programs.length > 0 || valueAt(this.spec, [...path, "name"]) === name;
    const entries = [...(path.join() === "method" ? [this.catalog.auto] : []), ...this.catalog[schema["x-catalog"]]].filter(isOffered);
    const holder = h("fieldset", { "data-path": path.join(".") });
    const drafts = (this.drafts[path] ??= {});
    const draw = () => {
      const given = valueAt(this.spec, path) ?? schema.default;
      const entry = entries.find(({ name }) => name === (given?.name ?? (isMapping(given) ? schema.default : given)));
      if (entry && typeof valueAt(this.spec, path) === "string") put(this.spec, path, { name: entry.name });
      const unknown = given?.name ?? (isMapping(given) ? "" : given) ?? "";
      const select = h("select", { onchange: () => choose(entry, entries.find(({ name }) => name === select.value)) },
        !entry && option("", "", unknown || "set by each case"), entries.map(({ name }) => option(name, entry?.name)));
      fill(holder, h("legend", path.at(-1)), h("p.error"), h("div.fields",
        this.labelled([...path, "name"], entry?.description, select), entry && this.fieldsOf(path, entry.schema, entry.schema, entry.schema.properties.program ? OF_REGISTRATION : [])));
      return select;
    };
    // Each model keeps a draft of its own. Methods share one, of which each takes what it has keys for.
    const choose = (old, { name, schema: next }) => {
      const current = isMapping(valueAt(this.spec, path)) ? valueAt(this.spec, path) : {};
      const draftOf = (owner) => (drafts[path[0] === "model" ? owner : "all"] ??= {});
      for (const leaf of old ? leaves(fitting(draftOf(old.name), old.schema, old.schema)) : []) put(draftOf(old.name), leaf, undefined);
      for (const leaf of leaves(current).filter(([key]) => key !== "name")) put(draftOf(old?.name), leaf, valueAt(current, leaf));
      const section = { name, ...fitting(draftOf(name), next, next) };
      const isNeeded = (key) => next.required?.includes(key) || (next.properties[key]["x-needed"] && !section.recommended && !this.modelDefaults().half_width);
      for (const key of Object.keys(next.properties).filter(isNeeded)) section[key] ??= structuredClone(next.properties[key].examples?.[0]);
      if (next.properties.program) section.program ??= this.catalog.programs[0]?.name;
      put(this.spec, path, section);
      const select = draw();
      this.set(path, section);
      select.closest(".field").hidden = false;
      select.focus();
    };
    draw();
    return holder;
  }

  // The server's registered programs, and what the chosen one takes.
  program(path) {
    const given = valueAt(this.spec, path);
    const names = new Set([...this.catalog.programs.map(({ name }) => name), ...(given ? [given] : [])]);
    const about = (chosen) => {
      const { model, ranges } = this.catalog.programs.find(({ name }) => name === chosen) ?? {};
      if (!model) return "One that this server's administrator has registered.";
      const range = (name) => (ranges[name] ? ` (from ${ranges[name].map((end) => end ?? "any").join(" to ")})` : "");
      const parameters = Object.entries(model.parameters).map(([name, value]) => `${name} ${value}${range(name)}`);
      return `Variables ${model.variables.join(", ")}; size ${[model.size].flat().join(" × ")}; dt ${model.dt}; parameters ${parameters.join(", ") || "none"}.`;
    };
    const onchange = () => {
      own.lastChild.textContent = about(select.value);
      this.set(path, select.value || undefined);
    };
    const select = h("select", { onchange }, !given && option("", "", "choose one"), [...names].map((name) => option(name, given)));
    const own = this.labelled(path, about(given), select);
    return own;
  }

  modelDefaults() {
    return this.catalog.models.find((entry) => entry.name === this.spec.model?.name)?.defaults ?? {};
  }

  covariance(path, help, section, root) {
    const kinds = KINDS.filter((kind) => kind !== "estimate" || !["error", "noise"].includes(path.at(-1)));
    let chosen = kinds.find((kind) => valueAt(this.spec, [...path, kind]) != null) ?? "std";
    const form = () => (["matrix", "circulant"].includes(chosen) ? "list" : "any");
    const oninput = () => {
      put(this.spec, [...path, chosen], undefined);
      chosen = kind.value;
      input.dataset.default = own.dataset.holds = [...path, chosen].join(".");
      input.placeholder = chosen === "estimate" ? "climatology or forecast_error" : "";
      this.typed(input, [...path, chosen], form());
    };
    const key = [...path, chosen].join(".");
    const kind = h("select", { oninput }, kinds.map((name) => option(name, chosen)));
    const input = h("input", { oninput, value: written(valueAt(this.spec, [...path, chosen]), form()), "aria-label": `${words(path)} value`, "data-default": key });
    const own = this.labelled(path, help, h("div.pair", kind, input));
    own.dataset.holds = key;
    return [own, this.fieldsOf(path, section, root, KINDS)];
  }

  dataset(path) {
    const choice = (dataset, chosen) => option(dataset.id, chosen, dataset.name || dataset.id);
    const given = valueAt(this.spec, path);
    const known = given && !this.datasets.some(({ id }) => id === given) ? [{ id: given }, ...this.datasets] : this.datasets;
    const select = h("select", { onchange: () => this.set(path, select.value || undefined) }, option("", given, "none"), known.map((one) => choice(one, given)));
    const onchange = async () => {
      try {
        const dataset = await upload(file.files[0], true);
        select.append(choice(dataset, dataset.id));
        this.set(path, dataset.id);
      } catch (error) {
        this.showErrors([{ field: path.join("."), message: error.message }]);
      }
    };
    const file = h("input", { type: "file", hidden: true, onchange });
    return h("div.pair", select, file, h("button", { type: "button", onclick: () => file.click() }, "Upload"));
  }

  control(path, schema) {
    const choices = alternatives(schema);
    const [first, key, value] = [choices[0], path.join("."), valueAt(this.spec, path)];
    if (first.type === "boolean") {
      const onchange = ({ target }) => this.set(path, target.checked === Boolean(schema.default) ? undefined : target.checked);
      return h("input", { type: "checkbox", checked: value ?? schema.default, onchange });
    }
    if (first.enum && choices.length === 1) {
      const onchange = ({ target }) => this.set(path, target.value || undefined);
      const names = new Set([...first.enum, ...(value == null ? [] : [value])]);
      return h("select", { onchange }, schema.default == null && option("", value, "default"), [...names].map((name) => option(name, value ?? schema.default)));
    }
    if (first.items?.enum) {
      const onchange = () => this.set(path, [...boxes.querySelectorAll(":checked")].map((box) => box.value));
      const ticked = [value ?? schema.default].flat();
      const box = (name) => h("label", h("input", { type: "checkbox", value: name, checked: ticked.includes(name), onchange }), ` ${name}`);
      const boxes = h("div.choices", { "data-default": key }, [...new Set([...first.items.enum, ...ticked])].map(box));
      return boxes;
    }
    const only = (type) => choices.every((one) => one.type === type);
    const kind = FORMULAS.includes(path.at(-1)) ? "formulas" : key === "observations.indices" ? "indices" : only("string") ? "text" : only("array") ? "list" : "any";
    const oninput = ({ target }) => this.typed(target, path, kind);
    const attributes = { oninput, spellcheck: "false", placeholder: EXAMPLES[key] && `for example ${EXAMPLES[key]}`, "data-default": !EXAMPLES[key] && key };
    const text = leaves(value ?? null).length ? written(value, kind) : "";
    return LONG.includes(path.at(-1)) ? h("textarea", { ...attributes, rows: 3 }, text) : h("input", { ...attributes, value: text });
  }

  // The server's filled-in specification shows, in grey, what each empty field stands for.
  showDefaults(full) {
    for (const control of this.body.querySelectorAll("[data-default]")) {
      const path = control.dataset.default.split(".");
      const value = valueAt(full, path) ?? undefined;
      if (!control.matches(".choices")) control.placeholder = written(value, "any", 4).replace(/^(\[]|{}|"")$/, "");
      else if (value && valueAt(this.spec, path) == null) for (const box of control.querySelectorAll("input")) box.checked = value.includes(box.value);
    }
  }

  // `about` says which methods the model refuses, and whether it has a grid.
  showModel(about) {
    this.about = about;
    this.refresh();
  }

  showErrors(errors) {
    const lines = showErrors(this.body, errors);
    this.refresh();
    return lines;
  }
}
