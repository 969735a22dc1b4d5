// Drawing the Fit page's fields, its file's values, and errors in the page's own words.

import { fill, h, refill, sentences } from "../dom.js";
import { field, option } from "../fields.js";
import { textTable } from "../tables.js";
import { columnName } from "./fields.js";

const EQUATIONS = "for example\nS: -beta * S * I / N\nI: beta * S * I / N - gamma * I";
// A key in backticks, with any value, or a dotted one without them
const KEY = /`([a-z_]+(?:\.[\p{L}\w]+)*)(?:: ([^`]+))?`|\b((?:model|observations|initial|estimate|method)(?:\.[\p{L}\w]+)+)/gu;

function control({ id, kind, options }, typed, onchange) {
  const oninput = ({ target }) => onchange(id, kind === "tick" ? target.checked : target.value);
  if (options) return h("select", { oninput }, options.map(([value, label]) => option(value, null, label)));
  if (kind === "tick") return h("input", { type: "checkbox", oninput });
  if (["rates", "formulas"].includes(kind)) return h("textarea", { rows: kind === "rates" ? 4 : 1, spellcheck: "false", oninput }, typed[id]);
  return h("input", { value: typed[id], spellcheck: "false", oninput });
}

// A part of the page. It is drawn anew only when its fields are others, so that typing is not disturbed.
export class Part {
  constructor(onchange) {
    Object.assign(this, { onchange, element: h("div"), shape: null });
  }

  // `rows` are [name, fields], and a row without a name has no legend.
  show(rows, typed) {
    const present = rows.map(([name, fields]) => [name, fields.filter(Boolean)]);
    const shape = JSON.stringify(present.map(([name, fields]) => [name, fields.map((one) => [one.id, one.label, one.options])]));
    const drawn = (one) => field(one.path, one.label, null, control(one, typed, this.onchange), one.id);
    const row = ([name, fields]) => (name === null ? h("div.fields", fields.map(drawn))
      : h("fieldset.row", { "data-row": name }, h("legend", name), h("div.fields", fields.map(drawn))));
    if (shape !== this.shape) refill(this.element, present.map(row));
    this.shape = shape;
    for (const one of present.flatMap(([, fields]) => fields)) this.update(one, typed[one.id]);
  }

  update({ id, kind, options, usual, shown, help }, given) {
    const find = (suffix) => this.element.querySelector(`#${CSS.escape(id + suffix)}`);
    const input = find("");
    if (kind === "tick") input.checked = given ?? usual ?? false;
    else if (options) input.value = given ?? usual ?? "";
    else input.placeholder = kind === "rates" ? EQUATIONS : usual || shown || "";
    fill(find("-help"), help);
  }
}

export function valuesTable({ series, rows, clock, has_clock: hasClock, reading }) {
  const names = series.slice(0, (rows[0]?.length ?? 1) - 1).map(({ column }) => columnName(column));
  return rows.length > 0 && [
    textTable([[hasClock ? clock : "row", ...names], ...rows]),
    names.length < series.length && h("p.muted.small", `These are the first ${names.length} of ${series.length} columns.`),
    sentences(reading),
  ];
}

// The server speaks of keys. An error about the file goes to the first field that could settle it.
export function inPageWords({ field: path, message }, fit) {
  const fields = [...fit.all.values()];
  const inside = (key) => (one) => `.${one.path}.`.includes(`.${key}.`);
  const fieldAt = (key) => fields.find((one) => one.path === key) ?? fields.find(inside(key));
  const named = [];
  const worded = message.replace(KEY, (whole, key, value, dotted) => {
    const found = fieldAt(key ?? dotted);
    if (!found) return whole;
    named.push(found);
    if (found.kind === "tick") return `“${found.label}”`;
    const choice = found.options?.find(([one]) => one === value)?.[1].split(":")[0];
    return `“${found.label}”${value ? ` to ${choice ?? value}` : ""}`;
  });
  const holder = fields.find((one) => `${path}.`.startsWith(`${one.path}.`));
  const place = (path && (fieldAt(path) ?? holder)) || named[0];
  return { field: place?.path ?? (path.startsWith("observations") ? "observations.dataset" : path), message: worded };
}
