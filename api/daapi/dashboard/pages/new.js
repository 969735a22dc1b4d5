// A new experiment: as a form, as YAML, or as a program.

import { api, asYaml, post } from "../api.js";
import { action, duration, fill, go, h, plural, sentences } from "../dom.js";
import { EXAMPLES } from "../examples.js";
import { debounced, errorsOf, showErrors } from "../fields.js";
import { Form } from "../form.js";
import { asCurl, asPython } from "../snippets.js";

// What was typed outlasts a reload or a visit to another page, until it has run.
export const draft = {
  get: (route) => JSON.parse(sessionStorage.getItem(`dalab-draft ${route}`)),
  set: (route, value) => sessionStorage.setItem(`dalab-draft ${route}`, JSON.stringify(value)),
};

async function startingPoint(query, signal) {
  const part = (key) => encodeURIComponent(query.get(key));
  if (query.has("from")) return (await api(`experiments/${part("from")}`, { signal })).submitted;
  if (query.has("preset")) return (await api(`presets/${part("preset")}`, { signal })).spec;
  const observations = query.has("dataset") ? { observations: { dataset: query.get("dataset") } } : {};
  return { ...structuredClone((EXAMPLES[query.get("example")] ?? EXAMPLES.first).spec), ...observations };
}

function gallery() {
  const card = (href, title, about) => h("a.card", { href }, h("b", title), h("span.muted", about));
  return [h("h2", "Or start from an example"), h("div.gallery.examples",
    Object.entries(EXAMPLES).map(([name, { title, about }]) => card(`#/new?example=${name}`, title, about)),
    card("#/fit", "Your own data", "From a file to fitted parameters."),
    card("#/presets", "A paper", "Published beside obtained."))];
}

export function outlook({ runs, trial_runs, output_bytes, seconds, launches }) {
  const kept = output_bytes ? `${Math.max(output_bytes / 2 ** 20, 0.1).toFixed(1)} MB of output` : "scores only";
  const work = launches ? `${launches.toLocaleString()} ${launches === 1 ? "launch" : "launches"} of the program` : `${duration(seconds)} of computing`;
  return h("span.muted", `${plural(runs, "run")}${trial_runs ? ` and ${trial_runs.toLocaleString()} trial runs` : ""}: ${work}, and ${kept}.`);
}

export default async function ({ page, query, signal }) {
  const route = location.hash;
  const [catalog, datasets, start] = await Promise.all([api("catalog", { signal }), api("datasets", { signal }), startingPoint(query, signal)]);
  const [editor, read] = [h("div"), h("div")];
  const verdict = h("div.grow", { role: "status" });
  const soon = debounced(check, signal);
  const yaml = h("textarea.yaml", { rows: 24, spellcheck: "false", "aria-label": "The specification as YAML", oninput: () => changed((isYamlNewer = true)) });
  let form, yamlSource, isYamlNewer = false, asked = 0;

  const body = () => (isYamlNewer ? yaml.value : JSON.stringify(form.spec));

  function changed() {
    draft.set(route, isYamlNewer ? { yaml: yaml.value } : { spec: form.spec });
    restart.hidden = false;
    asked++;
    soon();
  }

  function complain(errors) {
    fill(read);
    fill(verdict, editor.contains(form.element) ? form.showErrors(errors) : showErrors(editor, errors));
  }

  async function check() {
    const turn = ++asked;
    if (!isYamlNewer && form.problems.length) return complain(form.problems);
    post("catalog/model", body()).catch(() => null).then((about) => turn === asked && form.showModel(about));
    try {
      const found = await post("experiments/validate", body());
      if (turn !== asked) return;
      form.showErrors([]);
      form.showDefaults(found.spec);
      fill(read, found.warnings.map((text) => h("p.hint", text)), found.reading.length > 0 && h("div.card.spaced", h("h2", "Before it runs"), sentences(found.reading)));
      fill(verdict, outlook(found));
    } catch (error) {
      if (turn === asked) complain(errorsOf(error));
    }
  }

  const program = (write) => () => h("div.card", h("pre", { tabindex: 0 }, write(form.spec)));
  const VIEWS = {
    Form: () => form.element,
    async YAML() {
      // Its comments stay, unless the form has changed it since.
      if (!isYamlNewer && yamlSource !== (yamlSource = body())) yaml.value = await asYaml(form.spec);
      return h("div.card", yaml);
    },
    Python: program(asPython),
    curl: program(asCurl),
  };

  async function show(view) {
    if (isYamlNewer && view !== "YAML") {
      try {
        form = new Form(catalog, datasets.items, (await post("experiments/rewrite", yaml.value)).document, changed);
      } catch (error) {
        return complain(errorsOf(error));
      }
      [isYamlNewer, yamlSource] = [false, JSON.stringify(form.spec)];
    } else if (!isYamlNewer && view !== "Form" && form.problems.length) return complain(form.problems);
    fill(editor, await VIEWS[view]());
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === view);
    check();
  }

  const tabs = Object.keys(VIEWS).map((view) => action(view, () => show(view)));
  const submit = action("Run experiment", async () => {
    asked++;
    try {
      if (!isYamlNewer && form.problems.length) throw { errors: form.problems };
      const { id } = await post("experiments", body());
      draft.set(route, null);
      go(`experiments/${id}`);
    } catch (error) {
      complain(errorsOf(error));
      editor.querySelector("[aria-invalid]")?.focus();
    }
  }, ".primary");
  const restart = action("Start again", () => {
    draft.set(route, null);
    dispatchEvent(new Event("hashchange"));
  }, ".quiet");

  const kept = draft.get(route);
  restart.hidden = !kept;
  form = new Form(catalog, datasets.items, kept?.spec ?? start, changed);
  [isYamlNewer, yaml.value] = [kept?.yaml != null, kept?.yaml ?? ""];
  fill(page,
    h("div.bar", h("h1", "New experiment"), tabs),
    h("p.muted", "Choose a model and a method. With \"recommended\", or the method auto, dalab fills in settings that work. Grey values are those it will use. ", restart),
    editor,
    read,
    h("div.card.bar.actions", verdict, submit),
    gallery());
  await show(isYamlNewer ? "YAML" : "Form");
}
