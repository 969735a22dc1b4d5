// One experiment: its summary, figures and runs, growing while it computes.

import { api, download, poll, post } from "../api.js";
import { chainCard, chainOf } from "../chain.js";
import { action, badge, fill, go, h, isActive, notify, plural, refill, reopen, statusOf, when } from "../dom.js";
import { drafts } from "../drafts.js";
import { drawCurves, drawFigures } from "../figures.js";
import { isFit } from "../fit/editing.js";
import { forecastSection } from "../forecast.js";
import { comparisonTable, estimates, score, settings, summaryColumns, table } from "../tables.js";
import { hint, provenance } from "../hints.js";
import { launchesCard } from "../launches.js";
import { loadPlotly } from "../plots.js";
import { summaryPages } from "../summaries.js";
import { downloads, specification, stepLink } from "./run.js";

const MOST_HINTS = 4;

function hints(rows, runOf) {
  const prefix = (row) => (rows.length > 1 ? h("b", [row.label, settings(row.parameters)].filter(Boolean).join(", "), ": ") : null);
  const all = rows.flatMap((row) => row.advice.map((advice) => [row, advice]));
  const shown = (pairs) => pairs.map(([row, advice]) => hint(advice, runOf(row), prefix(row)));
  if (all.length <= MOST_HINTS) return shown(all);
  return h("details.card", h("summary", plural(all.length, "hint")), shown(all.slice(0, 100)), all.length > 100 && h("p.muted", "These are the first 100. The summary's CSV has them all."));
}

function runList(path, signal, rankBy) {
  const element = h("section");
  const ranked = score(rankBy.endsWith("_rms") ? "rmse_analysis" : rankBy);
  const columns = [
    { title: "Run", wraps: true, show: (run) => h("a", { href: `#/runs/${run.id}` }, `${run.label}, repeat ${run.repeat}`) },
    { title: ranked.title, show: ({ summary }) => summary && (ranked.key(summary) != null || summary.diverged) && [ranked.show(summary), summary.diverged && " (diverged)"] },
    { title: "Settings", wraps: true, show: (run) => settings(run.parameters) },
    { title: "Status", wraps: true, show: (run) => [statusOf(run), run.error && h("p.error.small", run.error)] },
    { title: "Download", show: (run) => run.has_output && downloads(run, ".quiet").flatMap((link) => [link, "\u2002"]) },
  ];
  let params = {};
  async function show(changed = params) {
    params = changed;
    const { items, next } = await api(`${path}/runs`, { params: { ...params, limit: 20 }, signal });
    const used = columns.filter((column) => items.some((run) => column.show(run)));
    const pager = (label, id, wanted) => Object.assign(action(label, () => turn(wanted)), { id });
    refill(element, h("h2", "Runs"), items.length ? table(used, items) : h("p.muted", "There are none."), h("div.bar",
      next && pager("Next runs", "next-runs", { ...params, cursor: next }),
      Object.keys(params).length > 0 && pager("All runs, from the first", "first-runs", {})));
    return items;
  }
  async function turn(wanted) {
    await show(wanted);
    if (!element.contains(document.activeElement)) (element.querySelector(".bar button") ?? element.querySelector(".table"))?.focus();
  }
  return { element, show };
}

export default async function ({ page, id, signal, user }) {
  const path = `experiments/${id}`;
  const [head, facts, results, story, figures, order] = [h("div.bar"), h("p.muted"), h("section"), h("div"), h("section"), {}];
  loadPlotly().catch(() => {});
  let experiment = await api(path, { signal });
  const runs = runList(path, signal, experiment.spec.rank_by);
  const pages = summaryPages(path, experiment.spec, experiment.runs.total / experiment.spec.repeats, order, drawResults, signal);
  const launches = launchesCard(signal);
  let status, diverged, ended, watched, drawn, refreshed = 0;

  const steer = (verb) => async () => {
    await post(`${path}/${verb}`);
    reopen();
  };
  async function remove() {
    if (!confirm(`Delete ${experiment.label}, with all its output?`)) return;
    await api(path, { method: "DELETE" });
    drafts.set("ticks", drafts.get("ticks")?.filter((one) => one !== experiment.id) ?? []);
    go("");
  }
  const showRuns = (params) => () => runs.show(params).then(() => runs.element.scrollIntoView());

  function drawHead() {
    const { runs: counts, trial_counts: trials, owner } = experiment;
    const mine = user.admin || user.name === owner;
    fill(facts, statusOf(experiment), diverged > 0 && [" ", counts.total > 1 && `${diverged.toLocaleString()} `, badge("diverged")], ` ${counts.succeeded.toLocaleString()} of ${plural(counts.total, "run")} done`,
      trials && ` · ${trials.ended.toLocaleString()} of ${plural(trials.total, "trial run")}`,
      counts.failed > 0 && [" · ", action(`${counts.failed} failed`, showRuns({ status: "failed" }), ".quiet")],
      ` · ${owner} · ${when(experiment.created_at)} · `, h("code", experiment.id),
      experiment.continues && [" · continues ", h("a", { href: `#/runs/${experiment.continues}` }, experiment.continues)]);
    if (status === (status = experiment.status)) return;
    fill(head, h("h1", experiment.label),
      mine && isActive(experiment) && action("Cancel", steer("cancel")),
      mine && ["failed", "cancelled"].includes(status) && action("Retry", steer("retry")),
      h("a.button", { href: `#/${isFit(experiment.submitted) ? "fit" : "new"}?from=${experiment.id}` }, "Edit and run again"),
      action("Summary CSV", () => download(`${path}/summary`, { format: "csv" })),
      action("LaTeX", () => download(`${path}/summary`, { format: "latex" })),
      action("Report", () => download(`${path}/report`)),
      mine && action("Delete", remove));
  }

  function drawPictures(listed, isChain) {
    const running = listed.find((run) => run.status === "running");
    const trials = experiment.trial_counts?.ended;
    if (isActive(experiment) && running) {
      if (watched !== (watched = running.id)) drawCurves(figures, running, signal);
    } else if (drawn !== (drawn = isActive(experiment) ? trials || undefined : "ended")) {
      const [source, params] = isChain ? [`runs/${id}-0/figures`, { chain: true }] : [`${path}/figures`, {}];
      drawFigures(figures, source, params, signal).catch((error) => signal.aborted || notify(error.message));
    }
  }

  async function drawResults() {
    const [{ succeeded, total }, { first_repeat }] = [experiment.runs, experiment.spec];
    const hasRows = succeeded || experiment.trial_counts?.ended;
    const [summary, listed] = await Promise.all([hasRows ? pages.load() : {}, runs.show()]);
    const { rows, rank_by, comparison } = summary;
    // With one repeat each run is a row of the summary, which then links to it.
    const isPlain = experiment.spec.repeats === 1 && summary.total_rows === total;
    runs.element.hidden = isPlain && succeeded === total;
    const [first] = listed;
    if (total === 1) await launches.show(first);
    const chain = total === 1 && succeeded === 1 ? await chainOf(first, signal) : [];
    fill(story, chain.length > 0 && chainCard(chain, first, experiment.spec));
    drawPictures(listed, chain.length > 1);
    diverged = summary.diverged_runs;
    drawHead();
    if (!hasRows) {
      return fill(results, h("p.card.muted", isActive(experiment) ? "Results appear here as runs end." : "No run has succeeded."));
    }
    const name = (row) => (isPlain ? h("a", { href: `#/runs/${id}-${row.point}` }, row.label) : rows.length > 1 ? action(row.label, showRuns({ point: row.point }), ".quiet") : row.label);
    fill(results, h("h2", "Summary"), table([{ title: "Label", wraps: true, field: "label", key: (row) => row.label, show: name }, ...summaryColumns(rows, rank_by)], rows, order), pages.pager(summary),
      provenance(rows.map((row) => row.chosen_by)), hints(rows, (row) => `${id}-${row.point * row.repeats + (row.diverged_repeat ?? first_repeat) - first_repeat}`), estimates(rows),
      total === 1 ? forecastSection(first, signal) : experiment.spec.forecast_steps > 0 && h("p.muted.small", "Each run's forecast is on its own page."),
      total === 1 && first?.summary && h("div.bar", stepLink(first), first.has_output && [h("span.muted", "Download"), downloads(first)]),
      comparison.length > 0 && !isActive(experiment) && [h("h2", "Published beside obtained"), comparisonTable(comparison)]);
  }

  async function update() {
    drawHead();
    const count = experiment.runs.succeeded + experiment.runs.failed + (experiment.trial_counts?.ended ?? 0);
    const due = Date.now() - refreshed > 1000 + experiment.runs.total / 2;
    if (isActive(experiment) && !(due && (count !== ended || experiment.runs.total < 20))) return true;
    await drawResults();
    [ended, refreshed] = [count, Date.now()];
    return isActive(experiment);
  }

  fill(page, head, facts, results, story, launches.element, figures, runs.element, specification(experiment.spec));
  if (await update()) {
    poll(signal, async () => {
      experiment = await api(path, { params: { wait: 0.5 }, signal });
      return update();
    }, 50);
  }
}
