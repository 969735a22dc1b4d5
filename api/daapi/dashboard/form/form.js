// The form of a whole specification. It shows all of its draft: a field that is set is never folded away.
// An empty field means the default.

import { action, fill, h, refill } from "../dom.js";
import { showErrors, showNote } from "../fields.js";
import { covers, leaves, put, valueAt, written } from "../values.js";
import { Controls } from "./controls.js";
import { derive, inherits, locatedErrors, whyIdle } from "./draft.js";
import { outsideRow } from "./schemas.js";
import { Study } from "./study.js";

const BASIC = [
  "name", "model.name", "model.program", "model.min_members", "model.parameters", "observations.every",
  "observations.error", "method.name", "method.recommended", "method.members", "method.inflation.posterior",
];
const BASIC_IN_ROW = ["label", "method.localization.half_width", "method.window", "method.filter.members"];
const SECTIONS = [
  ["Model and method", ["model", "estimate", "method"]],
  ["Experiment", ["name", "cycles", "burn_in", "seed", "observations"]],
  ["Truth and first estimate", ["truth", "initial", "resume"]],
  ["Diagnostics and output", ["diagnostics", "forecast_steps", "forecast_leads", "impact_lead", "lyapunov_count", "network", "regions", "output"]],
];
const OF_STUDY = ["repeats", "tune", "best_over", "rank_by"];
const WHOLE = "form";

export class Form {
  // `changed` is called whenever the draft has changed.
  constructor(catalog, datasets, draft, changed) {
    Object.assign(this, { catalog, datasets, draft, changed, about: null, validation: null, unfolded: new Set() });
    this.element = h("div");
    this.others = h("div");
    this.draw();
  }

  draw() {
    Object.assign(this, derive(this.draft));
    const [root, controls] = [this.catalog.spec, new Controls(this)];
    const fieldsOf = (keys) => h("div.fields", keys.map((key) => controls.field([key], root.properties[key], root)));
    const folding = (...parts) => h("div.sections", { "data-fold": WHOLE }, parts);
    const main = folding(SECTIONS.map(([title, keys]) => h("section", h("h2", title), fieldsOf(keys))));
    const cards = [
      h("div.card", main, this.others, h("p", this.foldButton(WHOLE, "Show all settings", "Show fewer settings"))),
      h("div.card.spaced", h("h2", "Compare"),
        h("p.muted.small", "Every method runs at every swept value, on the same truths and observations."),
        new Study(this, controls).draw([...main.querySelectorAll(".field")]), folding(fieldsOf(OF_STUDY))),
    ];
    this.refresh(h("div", cards)); // first, as a hidden field could not take the focus
    refill(this.element, cards);
  }

  // After a change of the draft that alters which fields there are.
  redraw(focused) {
    this.validation = null;
    this.draw();
    document.getElementById(focused)?.focus();
    this.changed();
  }

  set(path, value) {
    put(this.draft.tree, path, value);
    this.draft.madeForAnotherFile = this.draft.madeForAnotherFile.filter((one) => !covers(path.join("."), one));
    this.refresh();
    this.changed();
  }

  // A tick or a choice, which the rows that inherit it must show too.
  choose(path, value) {
    this.set(path, value);
    if (path[0] === "method" && this.draft.tree.cases) this.redraw();
  }

  // What a row's key is unless the row sets it.
  inherited(path) {
    const { cases, method } = this.draft.tree;
    return path[0] === "cases" && inherits(cases[path[1]], method) ? valueAt({ method }, path.slice(2)) : undefined;
  }

  foldButton(part, more, fewer) {
    const button = action(this.unfolded.has(part) ? fewer : more, () => {
      if (!this.unfolded.delete(part)) this.unfolded.add(part);
      Object.assign(button, { textContent: this.unfolded.has(part) ? fewer : more, ariaExpanded: this.unfolded.has(part) });
      for (const one of this.element.querySelectorAll(".kept")) one.classList.remove("kept");
      this.refresh();
    }, ".quiet");
    return Object.assign(button, { id: `fold-${part}`, ariaExpanded: this.unfolded.has(part) });
  }

  isBasic(path) {
    const [{ cases, sweep, tune, method }, own] = [this.draft.tree, outsideRow(path.split(".")).join(".")];
    if (path.startsWith("cases.")) return [...BASIC, ...BASIC_IN_ROW].includes(own) || (own === "over" && Boolean(tune));
    if (path === "repeats" || path === "tune") return Boolean(cases || sweep);
    return BASIC.includes(path) && !(path === "method.name" && cases && !method);
  }

  refreshField(one) {
    const { tree, madeForAnotherFile } = this.draft;
    const { path } = one.dataset;
    const has = (keys) => leaves(valueAt(tree, keys)).length > 0;
    const [isSet, needs] = [has(one.holds), one.closest("[data-needs]")?.dataset.needs.split(".")];
    const isIdle = (needs && !has(needs)) || (path.includes(".localization.") && this.about?.gridded === false);
    const isFolded = one.closest(".folded") && !this.isBasic(path);
    if (isSet || one.querySelector(".error").textContent || (path === "tune" && tree.tune)) one.classList.add("kept");
    one.hidden = !one.matches(".kept") && Boolean(isIdle || isFolded);
    const isOld = madeForAnotherFile.some((key) => covers(path, key));
    const ofTuning = this.isTuned(one.holds) && "It is tuned, so this value is only where the search starts.";
    showNote(one, isSet && (isOld ? "This was set for the earlier file. Check it." : whyIdle(this.spec, one.holds) ?? ofTuning));
  }

  isTuned(path) {
    const tuned = this.validation?.tuned ?? [];
    const searches = path[0] === "cases" ? tuned.slice(path[1], +path[1] + 1) : tuned;
    return searches.flat().includes(outsideRow(path).join("."));
  }

  refresh(holder = this.element) {
    Object.assign(this, derive(this.draft));
    const all = (selector) => [...holder.querySelectorAll(selector)];
    for (const one of all("[data-fold]")) one.classList.toggle("folded", !this.unfolded.has(one.dataset.fold));
    for (const one of all(".field")) this.refreshField(one);
    for (const group of all("fieldset")) group.hidden = !group.querySelector(".field:not([hidden]), .error:not(:empty)");
    holder.querySelector("#tune").checked = Boolean(this.draft.tree.tune);
    for (const choice of all("[id$='method.name'] option")) {
      const reason = this.about?.refused[choice.value];
      Object.assign(choice, { disabled: Boolean(reason) && !choice.selected, title: reason ?? "" });
    }
    for (const control of all("[data-default]")) this.showDefault(control);
    this.listOthers(new Set(all(".field").map((one) => one.holds.join(".")).filter((path) => path !== "tune")));
  }

  // Keys that have no field.
  listOthers(shown) {
    const { tree } = this.draft;
    const ofRows = (tree.cases ?? []).flatMap(({ method }, index) => leaves(method, ["cases", index, "method"]));
    const given = [...leaves({ ...tree, cases: null, sweep: null }), ...ofRows];
    const unshown = given.filter((path) => !path.some((_, end) => shown.has(path.slice(0, end + 1).join("."))));
    fill(this.others, unshown.map((path) => h("p.small", "Also submitted: ",
      h("code", `${path.join(".")}: ${written(valueAt(this.spec, path)).slice(0, 200)}`), " ",
      action("Remove", () => this.set(path, undefined), ".quiet"))));
  }

  usualAt(path) {
    const { spec, methods = [] } = this.validation ?? {};
    if (path.join() === "name" && spec) {
      return `${[...new Set(methods.map(({ name }) => name))].join(", ")} on ${spec.model?.name ?? spec.model}`;
    }
    if (path[0] !== "cases") return valueAt(this.spec.cases ? spec : { ...spec, method: methods[0] }, path);
    return valueAt({ method: methods[path[1]], label: methods[path[1]]?.name }, path.slice(2));
  }

  // The server's filled-in specification shows, in grey, what each empty field stands for.
  showDefault(control) {
    const path = control.dataset.default.split(".");
    const value = this.usualAt(path) ?? undefined;
    if (control.matches(".choices")) {
      const boxes = value && valueAt(this.draft.tree, path) == null ? control.querySelectorAll("input") : [];
      for (const box of boxes) box.checked = value.includes(box.value);
    } else if (whyIdle(this.spec, path)?.includes("swept")) control.placeholder = "swept";
    else if (this.isTuned(path)) control.placeholder = "tuned";
    else control.placeholder = typeof value === "string" ? value : written(value, "any", 4).replace(/^(\[]|{})$/, "");
  }

  // `about` says which methods the model refuses, and whether it has a grid.
  showModel(about) {
    this.about = about;
    this.refresh();
  }

  showValid(validation) {
    this.validation = validation;
    this.showErrors([]);
  }

  showRefusal(errors, point) {
    return this.showErrors(locatedErrors(this.spec, errors, point));
  }

  showErrors(errors) {
    const lines = showErrors(this.element, errors);
    this.refresh();
    return lines;
  }
}
