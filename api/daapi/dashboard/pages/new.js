// A new experiment: as a form, as YAML, or as a program.

import { api, asYaml, post } from "../api.js";
import { action, duration, fill, go, h, plural, prose, reopen, sentences } from "../dom.js";
import { drafts } from "../drafts.js";
import { EXAMPLES } from "../examples.js";
import { debounced, errorsOf, showErrors } from "../fields.js";
import { draftOf } from "../form/draft.js";
import { Form } from "../form/form.js";
import { asCurl, asPython } from "../snippets.js";
import { startPreset } from "./presets.js";

// A specification, and the preset that it comes from, if any.
async function startingPoint(query, signal) {
  const part = (key) => encodeURIComponent(query.get(key));
  const edited = (spec, preset) => (preset ? [{ ...spec, name: `${spec.name ?? preset}, edited`.slice(-200) }, preset] : [spec]);
  if (query.has("from")) return api(`experiments/${part("from")}`, { signal }).then(({ submitted, preset }) => edited(submitted, preset));
  if (query.has("preset")) return edited((await api(`presets/${part("preset")}`, { signal })).spec, query.get("preset"));
  const observations = query.has("dataset") ? { observations: { dataset: query.get("dataset") } } : {};
  return [{ ...(EXAMPLES[query.get("example")] ?? EXAMPLES.first).spec, ...observations }];
}

// With those that the specification names, which may be old or deleted.
async function datasetsFor(spec, params, signal) {
  const { items } = await api("datasets", { signal });
  const unlisted = ["observations", "truth", "initial"].map((key) => spec[key]?.dataset).filter((id) => id && !items.some((one) => one.id === id));
  const found = await Promise.all(unlisted.map((id) => api(`datasets/${encodeURIComponent(id)}`, { params, signal }).catch(() => [])));
  return [...found.flat(), ...items];
}

const aboutPreset = (name) => h("div.hint",
  h("p", "What you run from here is your own experiment. It is not set beside the published values."),
  h("div.bar", action("Run the preset unchanged", () => startPreset(encodeURIComponent(name)))));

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
  const params = { based_on: query.get("from") };
  const [catalog, [start, preset]] = await Promise.all([api("catalog", { signal }), startingPoint(query, signal)]);
  const datasets = await datasetsFor(start, params, signal);
  const [editor, read] = [h("div"), h("div")];
  const verdict = h("div.grow", { role: "status" });
  const soon = debounced(check, signal);
  const yaml = h("textarea.yaml", { rows: 24, spellcheck: "false", "aria-label": "The specification as YAML", oninput: () => changed((isYamlNewer = true)) });
  let form, yamlSource, isYamlNewer = false, asked = 0;

  const body = () => (isYamlNewer ? yaml.value : JSON.stringify(form.spec));

  function changed() {
    drafts.set(route, isYamlNewer ? { yaml: yaml.value } : form.draft);
    restart.hidden = false;
    asked++;
    soon();
  }

  // Without an `error` from the server, of the texts that cannot be read.
  function complain(error) {
    fill(read);
    if (!error) fill(verdict, form.showErrors(form.problems));
    else if (editor.contains(form.element)) fill(verdict, form.showRefusal(errorsOf(error), error.point));
    else fill(verdict, showErrors(editor, errorsOf(error)));
  }

  async function check() {
    const turn = ++asked;
    if (!isYamlNewer && form.problems.length) return complain();
    post("catalog/model", body()).catch(() => null).then((about) => turn === asked && form.showModel(about));
    try {
      const found = await post("experiments/validate", body(), params);
      if (turn !== asked) return;
      form.showValid(found);
      fill(read, found.warnings.map((text) => h("p.hint", prose(text))), found.reading.length > 0 && h("div.card.spaced", h("h2", "Before it runs"), sentences(found.reading)));
      fill(verdict, outlook(found));
    } catch (error) {
      if (turn === asked) complain(error);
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
        form = new Form(catalog, datasets, draftOf((await post("experiments/rewrite", yaml.value)).document), changed);
      } catch (error) {
        return complain(error);
      }
      [isYamlNewer, yamlSource] = [false, JSON.stringify(form.spec)];
    } else if (!isYamlNewer && view !== "Form" && form.problems.length) return complain();
    fill(editor, await VIEWS[view]());
    for (const tab of tabs) tab.ariaPressed = String(tab.textContent === view);
    check();
  }

  const tabs = Object.keys(VIEWS).map((view) => action(view, () => show(view)));
  const submit = action("Run experiment", async () => {
    asked++;
    try {
      if (isYamlNewer || !form.problems.length) {
        const { id } = await post("experiments", body(), params);
        drafts.set(route, null);
        return go(`experiments/${id}`);
      }
      complain();
    } catch (error) {
      complain(error);
    }
    editor.querySelector("[aria-invalid]")?.focus();
  }, ".primary");
  const restart = action("Start again", () => {
    drafts.set(route, null);
    reopen();
  }, ".quiet");

  const kept = drafts.get(route);
  restart.hidden = !kept;
  form = new Form(catalog, datasets, kept?.tree ? kept : draftOf(start), changed);
  [isYamlNewer, yaml.value] = [kept?.yaml != null, kept?.yaml ?? ""];
  fill(page,
    h("div.bar", h("h1", "New experiment"), tabs),
    h("p.muted", "Choose a model and a method. With \"recommended\", or the method auto, dalab fills in settings that work. Grey values are those it will use. ", restart),
    preset && aboutPreset(preset),
    editor,
    read,
    h("div.card.bar.actions", verdict, submit),
    gallery());
  await show(isYamlNewer ? "YAML" : "Form");
}
