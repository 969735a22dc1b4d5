// A form made from the catalogue's JSON Schemas. It edits a specification in place, and leaves
// alone whatever it does not show. An empty field means the default.

import { upload } from "./api.js";
import { fill, h } from "./dom.js";

const KINDS = {
  Covariance: ["std", "variance", "matrix", "circulant", "estimate"],
  ObservationError: ["std", "variance", "matrix", "circulant"],
};
const OF_FILE = ["sheet", "columns", "missing", "decimal", "clock", "seconds_per_step"];
const SECTIONS = [
  ["Model and method", true, ["model", "estimate", "method"]],
  ["Experiment", true, ["name", "cycles", "burn_in", "seed", "observations"]],
  ["Truth and first estimate", false, ["truth", "initial"]],
  ["Diagnostics and output", false, ["diagnostics", "forecast_steps", "forecast_leads", "regions", "output"]],
  ["Study: sweeps, cases and repeats", false, ["sweep", "cases", "repeats", "best_over", "rank_by"]],
];
const EXAMPLES = {
  sweep: '{"method.members": [5, 10, 20]}',
  cases: '[{label: "3D-Var", method: "3dvar"}]',
  regions: "{west: {start: 0, stop: 20}}",
  "truth.model": "{forcing: 8}",
  estimate: "{rho: {mean: 25, std: 3, positive: true}}",
  "model.bounds": "{x: [0, null]}",
  "model.inputs": "{rain: {column: mm}}",
  "observations.columns": "{hare: Hare, lynx: Lynx}",
  "observations.missing": "-999, n.d.",
  "initial.mean": "{x: 1, y: 2, z: 20}",
  "model.terms": '{infection: "beta * S * I"}',
  "observations.operator": '{speed: "sqrt(x^2 + y^2)"}',
};

export const valueAt = (spec, path) => path.reduce((part, key) => part?.[key], spec);

function put(holder, [key, ...rest], value) {
  if (rest.length) {
    if (typeof holder[key] === "string") holder[key] = { name: holder[key] };
    put((holder[key] ??= {}), rest, value);
    if (!Object.keys(holder[key]).length) delete holder[key];
  } else if (value === undefined) delete holder[key];
  else holder[key] = value;
}

// JSON, but words need no quotes and a list no brackets. Anything else goes to the server as text,
// which then says what is wrong with it.
function parse(text, isList) {
  if (!text.trim()) return undefined;
  if (!isList && Number.isFinite(Number(text))) return Number(text);
  const keyed = text.replace(/("[^"]*"|\b(?:true|false|null)\b(?!\s*:)|[\d.]+e[-+]?\d+)|[A-Za-z_][\w.]*(?=\s*[:,}])/gi, (word, literal) => literal ?? `"${word}"`);
  for (const attempt of isList && !/^\s*[[{]|^\s*null/.test(text) ? [`[${keyed}]`] : [keyed, `[${keyed}]`]) {
    try {
      return JSON.parse(attempt);
    } catch {}
  }
  return isList ? text.replace(/^\s*\[|]\s*$/g, "").split(",").map((word) => word.trim()) : text;
}

const alternatives = (schema) => schema.anyOf ?? schema.oneOf ?? [schema];
const written = (value) => (value === undefined ? "" : typeof value === "string" ? value : JSON.stringify(value));
const option = (value, chosen, label = value) => h("option", { value, selected: value === chosen }, label);

export class Form {
  constructor(catalog, datasets, spec, changed) {
    Object.assign(this, { catalog, datasets, spec, changed });
    const root = catalog.spec;
    this.element = h("div", SECTIONS.map(([title, open, keys]) =>
      h("details.card", { open: open || keys.some((key) => key in spec) }, h("summary", title),
        h("div.fields", keys.map((key) => this.field([key], root.properties[key], root))))));
    this.showFileKeys();
  }

  // The keys that say how to read a file appear once there is one.
  showFileKeys() {
    const isSet = (path) => valueAt(this.spec, path.split(".")) != null;
    for (const field of this.element.querySelectorAll("[data-source]")) field.hidden = !isSet(field.dataset.source) && !isSet(field.dataset.path);
  }

  set(path, value) {
    put(this.spec, path, value);
    this.showFileKeys();
    this.changed();
  }

  field(path, schema, root) {
    const choices = alternatives(schema).flatMap(alternatives).filter((one) => one.type !== "null");
    const target = choices.length === 1 && choices[0].$ref ? root.$defs[choices[0].$ref.split("/").pop()] : null;
    const help = schema.description ?? target?.description;
    if (schema["x-catalog"]) return this.named(path, schema);
    if (target?.title in KINDS) {
      const { relative } = target.properties;
      const pair = this.labelled(path, help, this.covariance(path, KINDS[target.title]));
      return relative ? [pair, this.field([...path, "relative"], relative, root)] : pair;
    }
    if (target) return this.group(path, help, this.fieldsOf(path, target, root));
    if (path.at(-1) === "dataset") return this.labelled(path, "Use an uploaded file instead of simulating.", this.dataset(path));
    return this.labelled(path, help, this.control(path, schema, choices));
  }

  fieldsOf(path, schema, root) {
    const isShown = ([key, inner]) => key !== "name" && key !== "file" && !inner["x-refused"];
    const fields = Object.entries(schema.properties).filter(isShown).flatMap(([key, inner]) => this.field([...path, key], inner, root));
    const isOfFile = (field) => "dataset" in schema.properties && OF_FILE.includes(field.dataset.path.split(".").at(-1));
    const rank = (field) => 2 * isOfFile(field) + field.matches("fieldset");
    for (const field of fields.filter(isOfFile)) field.dataset.source = [...path, "dataset"].join(".");
    return fields.sort((a, b) => rank(a) - rank(b));
  }

  group(path, help, fields) {
    return h("fieldset", { "data-path": path.join(".") }, h("legend", path.at(-1)),
      h("span.muted.small", help), h("p.error", { role: "alert" }), h("div.fields", fields));
  }

  labelled(path, help, control) {
    const id = path.join(".");
    const first = control.matches("input, select, textarea") ? control : control.querySelector("input, select");
    first.id = id;
    first.setAttribute("aria-describedby", `${id}-error ${id}-help`);
    return h(control.matches("textarea, .choices") ? "div.field.whole" : "div.field", { "data-path": id },
      h("label", { for: control.matches(".choices") ? null : id }, path.at(-1).replaceAll("_", " ")), control,
      h("p.error", { id: `${id}-error`, role: "alert" }), h("p.muted", { id: `${id}-help` }, help));
  }

  // A model or a method: its name chooses the other fields.
  named(path, schema) {
    const entries = this.catalog[schema["x-catalog"]];
    const holder = h("fieldset", { "data-path": path.join(".") });
    const draw = () => {
      const given = valueAt(this.spec, path) ?? schema.default;
      const entry = entries.find(({ name }) => name === (given?.name ?? given));
      const select = h("select", { onchange: () => choose(select.value) },
        !entry && option("", "", "set by each case"), entries.map(({ name }) => option(name, entry?.name)));
      if (entry && !given.name) put(this.spec, path, { name: entry.name });
      fill(holder, h("legend", path.at(-1)), h("p.error", { role: "alert" }), h("div.fields",
        this.labelled([...path, "name"], entry?.description, select), entry && this.fieldsOf(path, entry.schema, entry.schema)));
      return select;
    };
    const choose = (name) => {
      const { schema: next } = entries.find((entry) => entry.name === name);
      const fits = ([key]) => path[0] === "method" && key in next.properties && !next.properties[key]["x-refused"];
      const section = { ...Object.fromEntries(Object.entries(valueAt(this.spec, path) ?? {}).filter(fits)), name };
      const isNeeded = (key) => next.required?.includes(key) || (next.properties[key]["x-needed"] && !this.modelDefaults().half_width);
      for (const key of Object.keys(next.properties).filter(isNeeded)) section[key] ??= structuredClone(next.properties[key].examples?.[0]);
      this.set(path, section);
      draw().focus();
    };
    draw();
    return holder;
  }

  modelDefaults() {
    const name = this.spec.model?.name ?? this.spec.model;
    return this.catalog.models.find((entry) => entry.name === name)?.defaults ?? {};
  }

  covariance(path, kinds) {
    const current = () => valueAt(this.spec, path) ?? {};
    const chosen = kinds.find((kind) => current()[kind] != null) ?? "std";
    const onchange = () => {
      const value = parse(input.value, ["matrix", "circulant"].includes(kind.value));
      const { scale, relative } = current();
      const kept = kind.value in current() ? current() : { scale, relative };
      input.placeholder = kind.value === "estimate" ? "climatology or forecast_error" : "";
      this.set(path, value === undefined ? relative && { relative } : { ...kept, [kind.value]: value });
    };
    const kind = h("select", { onchange }, kinds.map((name) => option(name, chosen)));
    const input = h("input", { onchange, value: written(current()[chosen]), "aria-label": `${path.join(" ")} value`, "data-default": `${path.join(".")}.std` });
    return h("div.pair", kind, input);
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
    select.style.cssText = "flex: 1; min-width: 0";
    return h("div.pair", select, file, h("button", { type: "button", onclick: () => file.click() }, "Upload"));
  }

  control(path, schema, choices) {
    const [first] = choices;
    const value = valueAt(this.spec, path);
    if (first.type === "boolean") {
      return h("input", { type: "checkbox", checked: value ?? schema.default, onchange: ({ target }) => this.set(path, target.checked || undefined) });
    }
    if (first.enum && choices.length === 1) {
      const onchange = ({ target }) => this.set(path, target.value || undefined);
      return h("select", { onchange }, schema.default == null && option("", value, "default"), first.enum.map((name) => option(name, value ?? schema.default)));
    }
    if (first.items?.enum) {
      const onchange = () => this.set(path, [...boxes.querySelectorAll(":checked")].map((box) => box.value));
      const box = (name) => h("label", h("input", { type: "checkbox", value: name, checked: (value ?? schema.default).includes?.(name), onchange }), ` ${name}`);
      const boxes = h("div.choices", first.items.enum.map(box));
      return boxes;
    }
    const isText = choices.length === 1 && first.type === "string";
    const onchange = ({ target }) => this.set(path, isText ? target.value || undefined : parse(target.value, first.type === "array" || Boolean(first.enum && target.value.includes(","))));
    const example = EXAMPLES[path.join(".")];
    const attributes = { onchange, spellcheck: "false", placeholder: example && `for example ${example}`, "data-default": !example && path.join(".") };
    const isLong = ["sweep", "cases", "equations", "terms", "operator", "estimate", "inputs"].includes(path.at(-1));
    return isLong ? h("textarea", { ...attributes, rows: 3 }, written(value)) : h("input", { ...attributes, value: written(value) });
  }

  // The server's filled-in specification shows, in grey, what each empty field stands for.
  showDefaults(full) {
    for (const input of this.element.querySelectorAll("[data-default]")) {
      input.placeholder = written(valueAt(full, input.dataset.default.split(".")) ?? undefined).replace(/^(\[]|{})$/, "");
    }
  }

  // Returns the errors that belong to no field.
  showErrors(errors) {
    for (const slot of this.element.querySelectorAll(".error")) slot.textContent = "";
    for (const input of this.element.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
    const places = [...this.element.querySelectorAll("[data-path]")];
    return errors.filter(({ field, message }) => {
      const place = places.findLast(({ dataset }) => `${field}.`.startsWith(`${dataset.path}.`));
      if (!place) return true;
      const rest = field.slice(place.dataset.path.length + 1);
      place.querySelector(":scope > .error").append(`${rest}${rest && ": "}${message}. `);
      place.closest("details").open = true;
      if (place.matches(".field")) (place.querySelector("input:not([hidden]), textarea") ?? place.querySelector("select")).ariaInvalid = "true";
      return false;
    });
  }
}
