// The rows of a study: one for each method, and one for each swept key.

import { action, h } from "../dom.js";
import { option } from "../fields.js";
import { isMapping, put } from "../values.js";
import { rowName } from "./draft.js";
import { fitting, outsideRow } from "./schemas.js";

const NEVER_SWEPT = /^(name|output|diagnostics|regions|resume|estimate|tune|label|over|other|sweep)\b|dataset|equations$/;
const OVER = "The range of each key to tune, as method.inflation.posterior: [1, 1.3]. Empty: the method's usual keys.";
const OTHER = "Any other keys for this row alone, as observations: {every: 4}.";

const withId = (id, button) => Object.assign(button, { id });

// The keys that these fields hold, each with its name on the screen.
function sweepable(fields, spec) {
  const paths = fields.map((one) => [outsideRow(one.holds).join("."), one.dataset.label]);
  const parameters = Object.keys(spec.model?.parameters ?? {}).map((name) => [`model.parameters.${name}`, name]);
  return new Map([...paths.filter(([path]) => !NEVER_SWEPT.test(path)), ...parameters]);
}

export class Study {
  constructor(form, controls) {
    Object.assign(this, { form, controls, tree: form.draft.tree });
  }

  // `fields` are those of the form's other parts.
  draw(fields) {
    const methods = (this.tree.cases ?? []).map((_, index) => this.methodFields(index));
    const inside = (one) => [...one.querySelectorAll(".field")];
    return [
      methods.map((own, index) => this.methodRow(index, own, [...inside(own), ...fields.filter(isNoMethod)])),
      this.sweepRows(["sweep"], [...methods.flatMap(inside), ...fields]),
      h("div.bar",
        withId("add-method", action("Add a method", () => this.addMethod())),
        withId("add-sweep", action("Sweep a setting", () => this.addSweep(["sweep"])))),
    ];
  }

  methodFields(index) {
    const { spec } = this.form.catalog;
    return this.controls.field(["cases", index, "method"], spec.properties.method, spec);
  }

  methodRow(index, method, fields) {
    const [path, { controls, form }] = [["cases", index], this];
    const text = (key, kind, help, label) => controls.labelled([...path, key], help, controls.text([...path, key], kind), label);
    const own = [
      method,
      text("label", "text", "Its name in tables and figures.", "label"),
      text("over", "any", OVER, "tune over"),
      text("other", "any", OTHER, "other keys"),
    ];
    const name = rowName(form.spec.cases[index], index);
    return h("section.case", { "data-path": path.join("."), "data-row": name, "data-label": name, "aria-label": name },
      h("div.bar", h("h3.grow", `Row ${index + 1}`),
        form.foldButton(path.join("."), "More settings", "Fewer settings"),
        action("Sweep in this row", () => this.addSweep([...path, "sweep"]), ".quiet"),
        action("Remove this row", () => this.removeMethod(index), ".quiet")),
      h("p.error"),
      h("div.sections", { "data-fold": path.join(".") }, h("div.fields", own)),
      this.sweepRows([...path, "sweep"], fields));
  }

  sweepRows(path, fields) {
    const { controls, form } = this;
    return controls.at(path)?.map(({ key }, index) => {
      const keys = sweepable(fields, form.spec);
      if (key && !keys.has(key)) keys.set(key, key);
      const groups = Map.groupBy(keys, ([one]) => (one.includes(".") ? one.split(".")[0] : "experiment"));
      const options = ([label, own]) => h("optgroup", { label }, own.map(([one, name]) => option(one, key, name)));
      const onchange = ({ target }) => form.set([...path, index, "key"], target.value);
      const select = h("select", { onchange }, option("", key, "choose"), [...groups].map(options));
      const values = [...path, index, "values"];
      return h("div.swept",
        controls.labelled([...path, index, "key"], null, select, "sweep"),
        controls.labelled(values, null, controls.text(values, "list", "4, 8, 16"), "over the values"),
        action("Remove this sweep", () => this.remove(path, index), ".quiet"));
    });
  }

  // The first press moves the form's method into a row. A new row starts from the settings of the last.
  addMethod() {
    const { tree, form } = this;
    if (!tree.cases) {
      tree.cases = [{ method: tree.method }];
      delete tree.method;
    }
    const used = ["free_run", ...tree.cases.map(({ method }) => method?.name)];
    const possible = form.catalog.methods.filter(({ name }) => !form.about?.refused[name]);
    const { name, schema } = possible.find((one) => !used.includes(one.name)) ?? possible.at(-1);
    const last = tree.cases.at(-1).method ?? tree.method;
    const settings = isMapping(last) ? { ...(last.name === "auto" && { recommended: true }), ...last } : {};
    tree.cases.push({ method: { ...fitting(settings, schema), name } });
    form.redraw(`cases.${tree.cases.length - 1}.method.name`);
  }

  removeMethod(index) {
    const { tree, form: { draft } } = this;
    if (tree.cases.length === 1 && !tree.method) put(tree, ["method"], tree.cases[0].method);
    for (const key of Object.keys(draft.aside).filter((one) => one.startsWith("cases"))) delete draft.aside[key];
    this.remove(["cases"], index);
  }

  addSweep(path) {
    const rows = this.controls.at(path) ?? [];
    put(this.tree, path, [...rows, {}]);
    this.form.redraw([...path, rows.length, "key"].join("."));
  }

  remove(path, index) {
    const rows = this.controls.at(path).toSpliced(index, 1);
    put(this.tree, path, rows.length ? rows : undefined);
    this.form.redraw(path.at(-1) === "cases" ? "add-method" : "add-sweep");
  }
}

function isNoMethod(one) {
  return one.holds[0] !== "method";
}
