// A new experiment, as a form or as YAML.

import { api, asYaml, post } from "../api.js";
import { action, fill, go, h, plural, sentences } from "../dom.js";
import { Form } from "../form.js";

async function startingPoint(query, signal) {
  const part = (key) => encodeURIComponent(query.get(key));
  if (query.has("from")) return (await api(`experiments/${part("from")}`, { signal })).submitted;
  if (query.has("preset")) return (await api(`presets/${part("preset")}`, { signal })).spec;
  const observations = query.has("dataset") ? { observations: { dataset: query.get("dataset") } } : {};
  return { model: { name: "lorenz63" }, method: { name: "etkf", inflation: { posterior: 1.02 } }, ...observations };
}

export default async function ({ page, query, signal }) {
  const [catalog, datasets, start] = await Promise.all([api("catalog", { signal }), api("datasets", { signal }), startingPoint(query, signal)]);
  const [editor, read] = [h("div"), h("div")];
  const verdict = h("span.grow", { role: "status" });
  const yaml = h("textarea.yaml", { rows: 24, spellcheck: "false", "aria-label": "The specification as YAML", onchange: check });
  let form, asked = 0;

  const body = () => (form ? JSON.stringify(form.spec) : yaml.value);

  function complain(error) {
    const errors = error.errors?.length ? error.errors : [{ field: "", message: error.message }];
    fill(read);
    const unplaced = form ? form.showErrors(errors) : errors;
    const lines = unplaced.map(({ field, message }) => h("p.error", `${field}${field && ": "}${message}`));
    fill(verdict, lines.length ? lines : h("span.error", `Please correct ${errors.map(({ field }) => field).join(", ")}.`));
  }

  async function check() {
    const turn = ++asked;
    try {
      const { spec, runs, output_bytes, reading } = await post("experiments/validate", body());
      if (turn !== asked) return;
      form?.showErrors([]);
      form?.showDefaults(spec);
      fill(read, reading.length > 0 && h("div.card.spaced", h("h3", "What was read"), sentences(reading)));
      fill(verdict, h("span.muted", `${plural(runs, "run")}, keeping ${output_bytes ? `about ${(output_bytes / 2 ** 20).toFixed(1)} MB of output` : "scores only"}.`));
    } catch (error) {
      if (turn === asked) complain(error);
    }
  }

  function show(spec) {
    form = spec && new Form(catalog, datasets.items, spec, check);
    fill(editor, form ? form.element : h("div.card", yaml));
    tabs.forEach((tab, i) => (tab.ariaPressed = String(Boolean(form) === (i === 0))));
    check();
  }

  const tabs = [
    action("Form", () => form || post("experiments/rewrite", yaml.value).then(({ document }) => show(document), complain)),
    action("YAML", async () => {
      if (form) yaml.value = await asYaml(form.spec);
      show(null);
    }),
  ];
  const submit = action("Run experiment", async () => {
    asked++;
    try {
      go(`experiments/${(await post("experiments", body())).id}`);
    } catch (error) {
      complain(error);
      editor.querySelector("[aria-invalid]")?.focus();
    }
  }, ".primary");

  fill(page,
    h("div.bar", h("h1", "New experiment"), tabs),
    h("p.muted", "Only a model and a method are needed. Grey values are the defaults."),
    editor,
    read,
    h("div.card.bar.actions", verdict, submit));
  show(start);
}
