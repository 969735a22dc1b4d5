// One run: its scores, figures and output.

import { api, asYaml, download, poll, post } from "../api.js";
import { chainCard, chainOf } from "../chain.js";
import { action, fill, go, h, isActive, notify, number, plural, prose, statusOf } from "../dom.js";
import { drawCurves, drawFigures } from "../figures.js";
import { forecastSection } from "../forecast.js";
import { hint, provenance } from "../hints.js";
import { launchesCard } from "../launches.js";
import { loadPlotly } from "../plots.js";
import { estimates, score, settings, table } from "../tables.js";

const FORMATS = { netcdf: "NetCDF", csv: "CSV", npz: "NumPy", json: "JSON" };

export function downloads(run, kind) {
  return Object.entries(FORMATS).map(([format, label]) => action(label, () => download(`runs/${run.id}/output`, { format }), kind));
}

// The numbers of a run's first and last cycle, which go on from any run that it continues.
export function cycleRange({ summary }) {
  const before = summary.resume?.after_cycle ?? 0;
  return [before + 1, before + summary.cycles];
}

// A replay would launch a program again, and a sampler has no cycles to show.
export const stepLink = (run) => run.summary.cycles > 0 && !run.has_launches && !run.summary.sampler && h("a.button.primary", { href: `#/steps/${run.id}` }, "Step through");

export function specification(spec) {
  const text = h("pre", { tabindex: 0 });
  const ontoggle = async () => (text.textContent ||= await asYaml(spec).catch(() => JSON.stringify(spec, null, 2)));
  return h("details.card", { ontoggle }, h("summary", "Specification, with its defaults"), text);
}

// What the diagnostics say of each observed variable.
function byVariable({ observation_impact, dfs_by_variable, desroziers, withheld }) {
  const known = Object.entries({
    "Impact": observation_impact?.by_variable, "DFS": dfs_by_variable, "Assumed error": desroziers?.assumed_std,
    "Error from the innovations": desroziers?.std, "RMS at the withheld": withheld?.by_variable,
  }).filter(([, values]) => values);
  const names = [...new Set(known.flatMap(([, values]) => Object.keys(values)))];
  const columns = known.map(([title, values]) => ({ title, show: (name) => number(Object.hasOwn(values, name) ? values[name] : null) }));
  return names.length > 0 && table([{ title: "Observed", show: (name) => name }, ...columns], names);
}

function scores({ id, spec, summary, advice }) {
  const parts = (kind) => Object.entries(summary[kind]).map(([name, own]) => ({ ...own, name }));
  const variables = parts("variables");
  const rows = [{ ...summary, name: "whole state" }, ...(variables.length > 1 ? variables : []), ...parts("regions")];
  const { rms, observation_error, consistency } = summary.innovation;
  const facts = {
    "innovation RMS": rms, "observation error": observation_error, "innovation variance over that expected": consistency,
    "RMSE over every step": summary.rmse_trajectory, CRPS: summary.crps, "forecast RMSE": summary.forecast?.rmse,
    "RMS at the withheld": summary.withheld?.rms, "estimated impact": summary.observation_impact?.estimated,
    "actual impact": summary.observation_impact?.actual, DFS: summary.dfs, "Lyapunov dimension": summary.lyapunov?.dimension,
    "effective size": summary.effective_size, "log-likelihood": summary.log_likelihood, "seconds of computing": summary.compute_seconds,
  };
  const quartiles = (row) => row.rmse_analysis_quartiles?.map((value) => number(value)).join(", ") ?? "–";
  const columns = [
    ...(summary.rmse_analysis == null ? [] : [score("rmse_analysis"), { title: "Its quartiles", show: quartiles }, score("rmse_background")]),
    ...(summary.spread_analysis == null ? [] : [score("spread_analysis", "Spread")]),
  ];
  return [
    h("h2", "Scores"),
    columns.length > 0 && table([{ title: "Part", show: (row) => row.name }, ...columns], rows),
    h("p.muted.small", Object.entries(facts).filter(([, value]) => value != null).map(([name, value]) => `${name} ${number(value)}`).join(" · ")),
    summary.outliers > 0 && h("p.muted.small", `Left out: ${plural(summary.outliers, "outlier")}.`),
    byVariable(summary),
    provenance([spec.method.chosen_by]),
    advice.map((one) => hint(one, id)),
    estimates([summary]),
  ];
}

// Indices, or labels such as x[3] and q[2,5]
const elementsIn = (text) => text?.replace(/\[[^\]]*\]/g, (cell) => cell.replace(/\s/g, "")).match(/(?:\[[^\]]*\]|[^\s,])+/g);

function rangeProblem(chosen, first, last) {
  const [from, to] = [chosen.get("first") ?? first, chosen.get("last") ?? last].map(Number);
  if (![from, to].every((one) => Number.isInteger(one) && one >= first && one <= last)) return `Give cycles from ${first} to ${last}.`;
  return from > to && `Cycle ${from} comes after cycle ${to}; give the earlier one first.`;
}

// A refused choice leaves the figures as they are.
function chooser(run, chain, query, drawChosen) {
  const [first, last] = [cycleRange(chain[0])[0], cycleRange(chain.at(-1))[1]];
  const input = (name, label, placeholder) => h("label", `${label} `, h("input", { name, placeholder, size: 8, value: query.get(name) }));
  const complaint = h("p.error", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    const chosen = new URLSearchParams([...new FormData(event.target)].filter(([, value]) => value.trim()));
    const problem = rangeProblem(chosen, first, last) || await drawChosen(chosen).catch((error) => error.message.replace(/^elements:/, "For the elements,"));
    fill(complaint, problem);
    if (!problem) history.replaceState(null, "", `#/runs/${run.id}?${chosen}`);
  }
  return [h("form.bar", { onsubmit }, input("elements", "Plot elements", "0, 1, 2"), input("first", "from cycle", first), input("last", "to", last), h("button", "Show")), complaint];
}

export default async function ({ page, id, query, signal }) {
  const [figures, facts, launches] = [h("section"), h("p.muted"), launchesCard(signal)];
  let status;
  loadPlotly().catch(() => {});

  async function draw(run) {
    fill(facts, statusOf(run), " ", settings({ ...run.parameters, ...run.tuned }), " of ", h("a", { href: `#/experiments/${run.experiment}` }, run.experiment_label));
    await launches.show(run);
    // Between its forecasts, a run with a program is queued for a moment.
    if (status === (status = run.has_launches && isActive(run) ? "running" : run.status)) return true;
    const chain = run.summary ? await chainOf(run, signal) : [];
    const again = async () => go(`experiments/${(await post(`runs/${id}/rerun`)).id}`);
    const drawChosen = (chosen) => {
      const params = { element: elementsIn(chosen.get("elements")), first: chosen.get("first"), last: chosen.get("last"), chain: chain.length > 1 || null };
      return drawFigures(figures, `runs/${id}/figures`, params, signal);
    };
    fill(page,
      h("div.bar", h("h1", `${run.label}, repeat ${run.repeat}`), run.summary && stepLink(run), run.has_output && downloads(run)),
      facts,
      h("p.error", prose(run.error)),
      run.summary && scores(run),
      forecastSection(run, signal),
      launches.element,
      run.summary && chainCard(chain, run, run.spec),
      run.summary && (run.has_output ? chooser(run, chain, query, drawChosen) : h("div.card.empty", h("p.muted", "This run kept only its scores."), action("Run it again with all its output", again, ".primary"))),
      figures,
      specification(run.spec));
    if (run.summary) drawChosen(query).catch((error) => signal.aborted || notify(error.message));
    else if (status === "running") drawCurves(figures, run, signal);
    else fill(figures);
    return isActive(run);
  }
  const refresh = async () => draw(await api(`runs/${id}`, { signal }));
  if (await refresh()) poll(signal, refresh, 1000);
}
