// What follows from the fields of the Fit page: the specification, and what is still to be asked.

import { put } from "../values.js";
import { EACH, isWhole, REPLICATES } from "./fields.js";

function addSum(spec, name) {
  (spec.model.accumulate ??= []).push(name);
  put(spec, ["initial", "mean", name], 0);
  put(spec, ["initial", "covariance", "std", name], 0);
}

function addGroup(spec, column, value) {
  if (JSON.stringify(value) === EACH) put(spec, ["sweep", `observations.where.${column}`], "each");
  else if (JSON.stringify(value) === REPLICATES) (spec.observations.replicates ??= []).push(column);
  else put(spec, ["observations", "where", column], value);
}

const asTime = (text) => (/^-?[\d.]+$/.test(text) ? Number(text) : text);

function steps(fit, id) {
  const [length, step] = [fit.value(id), id === "forecast" && fit.preview.clock === "step" ? 1 : fit.value("dt")];
  return length == null || !step ? undefined : length / step;
}

// As it stands, whatever is still missing.
export function specOf(fit) {
  const spec = { model: { name: "equations" }, burn_in: 0, observations: { dataset: fit.dataset.id } };
  const clock = [...fit.all.values()].filter(({ id, value }) => id.startsWith("clock-") && value !== undefined);
  const derived = {
    "clock-0": clock.length ? clock.map(({ value }) => value) : undefined,
    first: asTime(fit.value("first")),
    last: asTime(fit.value("last")),
    spacing: fit.value("spacing") && (Math.round(steps(fit, "spacing")) || 1),
    forecast: steps(fit, "forecast") && Math.ceil(steps(fit, "forecast") - 1e-3),
    snap: fit.value("snap") || undefined,
  };
  for (const { id, path, value, size, column } of fit.all.values()) {
    const keys = path.split(".");
    if (id in derived) put(spec, keys, derived[id]);
    else if (id.startsWith("group-")) addGroup(spec, column, value);
    else if (id.startsWith("floor-")) put(spec, keys, value ? [0, null] : undefined);
    else if (id.startsWith("kind-")) put(spec, keys, value === "normal" ? undefined : value);
    else if (id.startsWith("learn-")) put(spec, ["estimate", keys.slice(1).join(".")], value ? { std: size, positive: true } : undefined);
    else if (id.startsWith("sum-")) value && addSum(spec, keys.at(-1));
    else if (id.startsWith("prior-")) put(spec, [...keys, "std"], value);
    else if (!/^(clock|estimate)-/.test(id)) put(spec, keys, value);
  }
  return spec;
}

// The keys that say how to read the file.
export function readingKeysOf(fit) {
  const { observations } = specOf(fit);
  for (const { column, first, value } of fit.all.values()) {
    if (JSON.stringify(value) === EACH) put(observations, ["where", column], first);
  }
  const { sheet, decimal, missing, every, columns, where, replicates, skip_rows, clock = {} } = observations;
  const chosen = fit.preview.problem || fit.preview.is_partial ? columns : undefined;
  const { column, format, unit, weeks } = clock;
  return { sheet, decimal, missing, where, replicates, skip_rows, every: every && 1, columns: chosen, clock: { column, format, unit, weeks } };
}

// What must be settled before the server is asked.
export function questionsOf(fit) {
  const { problem } = fit.preview;
  const message = problem?.replace(/say what they belong to.*_censored.*/, "choose it as “signs of limits”, beside the column of a variable");
  const open = fit.preview.groups.find((one) => one.is_open);
  const question = open
    ? { field: `observations.where.${open.column}`, message: "this column tells several series apart; choose one, or each" }
    : { field: "observations.dataset", message };
  const found = [...(problem ? [question] : []), ...fit.problems];
  if (fit.variables.length && !specOf(fit).observations.columns) {
    found.push({ field: fit.variables[0][1][0].path, message: "choose a column for one variable at least" });
  }
  if (steps(fit, "spacing") !== undefined && !isWhole(steps(fit, "spacing"))) {
    found.push({ field: "observations.every", message: "must be a whole number of model steps, and above 0" });
  }
  return found;
}
