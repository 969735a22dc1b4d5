// The fields of a form, made from the catalogue's schemas. Each writes into the form's draft.

import { upload } from "../api.js";
import { h, prose } from "../dom.js";
import { copyOf, Typed } from "../drafts.js";
import { field, option } from "../fields.js";
import { isMapping, leaves, put, valueAt, written } from "../values.js";
import { alternatives, fitting, kindOf, sectionOf, words } from "./schemas.js";

const KINDS = ["std", "variance", "matrix", "circulant", "estimate"];
const OF_FILE = ["sheet", "columns", "missing", "decimal", "skip_rows", "where", "replicates", "clock", "seconds_per_step"];
const SHORT_FOR = { localization: "half_width", network: "count" };
const OF_ESTIMATE = ["samples", "every", "iterations", "window", "half_width", "homogeneous"];
const OF_REGISTRATION = ["format", "variables", "size", "boundary", "dt"];
const LONG = /^estimate$|\.(equations|terms|operator|inputs|over|other)$/;
const EXAMPLES = {
  regions: "west: {start: 0, stop: 20}",
  "truth.model": "forcing: 8   or   name: lorenz96_two_scale",
  estimate: "rho: {mean: 25, std: 3, positive: true}",
  "model.parameters": "a: 0.2, b: 8/3",
  "model.bounds": "x: [0, null]",
  "model.inputs": "rain: {column: mm}",
  "observations.indices": "0, 2, 5   or   0-19   or   every 2",
  "observations.withhold": "3, 7   or   0-19",
  "observations.parameters": "bias: 0",
  "observations.columns": "hare: Hare, lynx: Lynx",
  "observations.where": "region: north",
  "observations.missing": "-999, n.d.",
  "initial.mean": "x: 1, y: 2, z: 20",
  "model.terms": "infection: beta * S * I",
  "observations.operator": "speed: sqrt(x^2 + y^2)",
};

export class Controls {
  constructor(form) {
    Object.assign(this, { form, catalog: form.catalog, tree: form.draft.tree });
  }

  at(path) {
    return valueAt(this.tree, path);
  }

  field(path, schema, root) {
    const section = sectionOf(schema, root);
    const [key, help] = [path.at(-1), schema.description ?? section?.description];
    if (schema["x-catalog"]) return this.named(path, schema);
    if (section?.properties.circulant) return this.covariance(path, help, section, root);
    if (Object.hasOwn(SHORT_FOR, key) && typeof this.at(path) === "number") put(this.tree, path, { [SHORT_FOR[key]]: this.at(path) });
    if (path.join() === "tune") return [this.labelled(path, help, this.tuneBox()), this.fieldsOf(path, section, root)];
    if (section) return this.group(path, help, this.fieldsOf(path, section, root));
    if (path.join() === "model,program") return this.program(path);
    if (key === "dataset") return this.labelled(path, "Use an uploaded file instead of simulating.", this.dataset(path));
    return this.labelled(path, help, this.choice(path, schema) ?? this.text(path, kindOf(path, schema)));
  }

  fieldsOf(path, schema, root, omitted = []) {
    const isShown = ([key, inner]) => !["name", "file", ...omitted].includes(key) && !inner["x-refused"] && !inner["x-local"];
    const fields = Object.entries(schema.properties).filter(isShown).flatMap(([key, inner]) => {
      const own = [this.field([...path, key], inner, root)].flat(2);
      const isOfFile = OF_FILE.includes(key) && schema.properties.dataset;
      const needed = isOfFile ? "dataset" : OF_ESTIMATE.includes(key) && schema.properties.circulant && "estimate";
      for (const one of needed ? own : []) one.dataset.needs = [...path, needed].join(".");
      return own;
    });
    return fields.sort((a, b) => a.matches("fieldset") - b.matches("fieldset"));
  }

  group(path, help, fields) {
    return h("fieldset", { "data-path": path.join("."), "data-label": path.at(-1) },
      h("legend", path.at(-1)), h("span.muted.small", prose(help)), h("p.error"), h("div.fields", fields));
  }

  // `holds` is the path of its value in the draft.
  labelled(path, help, control, label = words(path)) {
    return Object.assign(field(path.join("."), label, help, control), { holds: path });
  }

  text(path, kind, example = EXAMPLES[path.join(".")]) {
    const value = this.at(path);
    const text = value instanceof Typed ? value.text : leaves(value).length ? written(value, kind) : "";
    const oninput = ({ target }) => this.form.set(path, target.value ? new Typed(target.value, kind) : undefined);
    const placeholder = example && `for example ${example}`;
    const attributes = { oninput, spellcheck: "false", placeholder, "data-default": !example && path.join(".") };
    if (!LONG.test(path.join("."))) return h("input", { ...attributes, value: text });
    return h("textarea", { ...attributes, rows: path[0] === "cases" ? 2 : 3 }, text);
  }

  // For a key with few values.
  choice(path, schema) {
    const choices = alternatives(schema);
    const [first, value, usual] = [choices[0], this.at(path), this.form.inherited(path) ?? schema.default];
    if (first.type === "boolean") {
      const onchange = ({ target }) => this.form.choose(path, target.checked === Boolean(usual) ? undefined : target.checked);
      return h("input", { type: "checkbox", checked: value ?? usual, onchange });
    }
    if (first.enum && (choices.length === 1 || (choices[1].type === "object" && !isMapping(value) && !(value instanceof Typed)))) {
      const onchange = ({ target }) => this.form.choose(path, target.value || undefined);
      const options = [...new Set([...first.enum, value ?? first.enum[0]])].map((name) => option(name, value ?? usual));
      return h("select", { onchange }, usual == null && option("", value, "default"), options);
    }
    if (!first.items?.enum) return null;
    const onchange = () => this.form.set(path, [...boxes.querySelectorAll(":checked")].map((box) => box.value));
    const ticked = [value ?? usual ?? []].flat();
    const box = (name) => h("input", { type: "checkbox", value: name, checked: ticked.includes(name), onchange });
    const labels = [...new Set([...first.items.enum, ...ticked])].map((name) => h("label", box(name), ` ${name}`));
    const boxes = h("div.choices", { "data-default": path.join(".") }, labels);
    return boxes;
  }

  tuneBox() {
    const { aside } = this.form.draft;
    const onchange = ({ target }) => {
      if (!target.checked) aside.tune = this.tree.tune;
      put(this.tree, ["tune"], target.checked ? (aside.tune ?? {}) : undefined);
      this.form.redraw();
    };
    return h("input", { type: "checkbox", onchange });
  }

  entries(path, kind) {
    const hasPrograms = this.catalog.programs.length > 0 || this.at([...path, "name"]) === "program";
    const all = [...(path.at(-1) === "method" ? [this.catalog.auto] : []), ...this.catalog[kind]];
    return all.filter(({ name }) => name !== "program" || hasPrograms);
  }

  // A model or a method: its name chooses the other fields.
  named(path, schema) {
    if (typeof this.at(path) === "string") put(this.tree, path, { name: this.at(path) });
    const entries = this.entries(path, schema["x-catalog"]);
    const [own, usual] = [this.at([...path, "name"]), this.form.inherited([...path, "name"]) ?? schema.default];
    const entry = entries.find(({ name }) => name === (own ?? usual));
    const onchange = () => this.rename(path, entry, entries.find(({ name }) => name === select.value));
    const select = h("select", { onchange },
      !entry && option("", "", own ?? (path.length === 1 && this.tree.cases ? "set in each row" : "choose")),
      entries.map(({ name }) => option(name, entry?.name)));
    const omitted = entry?.schema.properties.program ? OF_REGISTRATION : [];
    return this.group(path, null, [
      this.labelled([...path, "name"], entry?.description, select),
      entry && this.fieldsOf(path, entry.schema, entry.schema, omitted),
    ]);
  }

  // Each model's keys are set aside for it alone. Methods share theirs, and each takes those that it has.
  rename(path, old, { name, schema }) {
    const current = isMapping(this.at(path)) ? this.at(path) : {};
    const aside = (this.form.draft.aside[path] ??= {});
    const keysOf = (owner) => (aside[path[0] === "model" ? owner : "all"] ??= {});
    const before = keysOf(old?.name);
    for (const leaf of old ? leaves(fitting(before, old.schema)) : []) put(before, leaf, undefined);
    for (const leaf of leaves(current).filter(([key]) => key !== "name")) put(before, leaf, valueAt(current, leaf));
    const section = { name, ...fitting(keysOf(name), schema) };
    const usualWidth = this.catalog.models.find((one) => one.name === this.tree.model?.name)?.defaults.half_width;
    for (const [key, inner] of Object.entries(schema.properties)) {
      const isNeeded = schema.required?.includes(key) || (inner["x-needed"] && !section.recommended && !usualWidth);
      if (isNeeded) section[key] ??= copyOf(inner.examples?.[0]);
    }
    if (schema.properties.program) section.program ??= this.catalog.programs[0]?.name;
    put(this.tree, path, section);
    this.form.redraw();
  }

  // The server's registered programs, and what the chosen one takes.
  program(path) {
    const given = this.at(path);
    const names = new Set([...this.catalog.programs.map(({ name }) => name), ...(given ? [given] : [])]);
    const onchange = ({ target }) => {
      put(this.tree, path, target.value || undefined);
      this.form.redraw();
    };
    const options = [!given && option("", "", "choose one"), [...names].map((name) => option(name, given))];
    const about = aboutProgram(this.catalog.programs.find(({ name }) => name === given));
    return this.labelled(path, about, h("select", { onchange }, options));
  }

  covariance(path, help, section, root) {
    const kinds = KINDS.filter((kind) => kind !== "estimate" || !["error", "noise"].includes(path.at(-1)));
    const { aside } = this.form.draft;
    const chosen = kinds.find((kind) => this.at([...path, kind]) != null) ?? aside[path] ?? "std";
    const formOf = (kind) => (["matrix", "circulant"].includes(kind) ? "list" : "any");
    const onchange = ({ target }) => {
      aside[path] = target.value;
      put(this.tree, [...path, chosen], undefined);
      put(this.tree, [...path, target.value], input.value ? new Typed(input.value, formOf(target.value)) : undefined);
      this.form.redraw();
    };
    const input = this.text([...path, chosen], formOf(chosen), chosen === "estimate" && "climatology or forecast_error");
    input.ariaLabel = `${words(path)} value`;
    const select = h("select", { onchange }, kinds.map((name) => option(name, chosen)));
    const own = Object.assign(this.labelled(path, help, h("div.pair", select, input)), { holds: [...path, chosen] });
    return [own, this.fieldsOf(path, section, root, KINDS)];
  }

  dataset(path) {
    const { datasets, draft } = this.form;
    const [given, section] = [this.at(path), path.slice(0, -1)];
    const use = (id) => {
      const keys = OF_FILE.flatMap((key) => leaves(this.at([...section, key]), [...section, key]));
      if (given) draft.madeForAnotherFile = keys.map((key) => key.join("."));
      put(this.tree, path, id || undefined);
      this.form.redraw();
    };
    const onchange = async () => {
      try {
        const dataset = await upload(file.files[0], true);
        if (!datasets.some(({ id }) => id === dataset.id)) datasets.unshift(dataset);
        use(dataset.id);
      } catch (error) {
        this.form.showErrors([{ field: path.join("."), message: `${file.files[0].name}: ${error.message}` }]);
        file.value = "";
      }
    };
    const known = given && !datasets.some(({ id }) => id === given) ? [{ id: given }, ...datasets] : datasets;
    const select = h("select", { onchange: () => use(select.value) },
      option("", given, "none"), known.map(({ id, name }) => option(id, given, name || id)));
    const file = h("input", { type: "file", hidden: true, onchange });
    return h("div.pair", select, file, h("button", { type: "button", onclick: () => file.click() }, "Upload"));
  }
}

function aboutProgram(program) {
  if (!program) return "One that this server's administrator has registered.";
  const { model: { variables, size, dt, parameters }, ranges } = program;
  const range = (name) => (ranges[name] ? ` (from ${ranges[name].map((end) => end ?? "any").join(" to ")})` : "");
  const each = Object.entries(parameters).map(([name, value]) => `${name} ${value}${range(name)}`).join(", ");
  return `Variables ${variables.join(", ")}; size ${[size].flat().join(" × ")}; dt ${dt}; parameters ${each || "none"}.`;
}
