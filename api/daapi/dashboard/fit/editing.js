// From a specification back to the Fit page, if that page can show all of it.

import { leaves, valueAt, written } from "../values.js";
import { EACH, REPLICATES } from "./fields.js";

const SHOWN = new RegExp(`^(${[
  "name|burn_in|forecast_steps|method\\.(name|members)",
  "model\\.(name|dt|accumulate|(equations|parameters|bounds)\\.[^.]+|inputs\\.[^.]+\\.(column|between))",
  "initial\\.(mean|covariance\\.std)\\.[^.]+",
  "estimate\\.([^.]+|observations\\.error\\.(std|dispersion)\\.[^.]+)\\.(std|positive)",
  "observations\\.(dataset|sheet|decimal|missing|every|outlier_threshold|(columns|operator|error\\.(std|distribution|dispersion))\\.[^.]+)",
  "observations\\.(skip_rows|replicates|where\\..+|clock\\.(column|start|stop|weeks|unit|format|snap))",
  "sweep\\.observations\\.where\\..+",
].join("|")})$`);

export function isFit(spec) {
  const { model, method, observations, initial } = spec;
  if (!leaves(spec).every((path) => SHOWN.test(path.join(".")))) return false;
  const variables = Object.keys(model.equations ?? {});
  const { columns = {}, error = {}, operator } = observations ?? {};
  const observable = operator ? Object.keys(operator) : variables;
  const observed = [columns, ...Object.values(error)].flatMap(Object.keys).map((name) => name.replace(/_censored$/, ""));
  const isOurSize = ([path, prior]) => !path.includes(".") || (prior.positive && prior.std === valueAt(spec, path.split(".")));
  const isOurMethod = method.name === "auto" ? !method.members : method.name === "etkf" && method.members;
  return Boolean(model.dt && isOurMethod && spec.burn_in === 0 && observations?.dataset && observations.columns)
    && variables.every((name) => [initial?.mean?.[name], initial?.covariance?.std?.[name]].every(Number.isFinite))
    && Object.values(spec.sweep ?? {}).every((values) => values === "each")
    && !Object.values(observations.where ?? {}).some(Array.isArray)
    && observed.every((name) => observable.includes(name))
    && Object.values(error.distribution ?? {}).every((kind) => ["poisson", "negative_binomial", "lognormal"].includes(kind))
    && Object.entries(spec.estimate ?? {}).every(isOurSize)
    && Object.values(model.bounds ?? {}).every((ends) => written(ends) === "0, null");
}

// What would have been typed for it. With a clock of `steps`, a forecast counts those.
export function typedFor({ name, model, method, observations, initial, estimate = {}, sweep = {}, forecast_steps: steps = 0 }, clockKind) {
  const { clock = {}, columns, error, every, operator } = observations;
  const inTime = (count) => count && Number((count * model.dt).toPrecision(12));
  const numbers = {
    dt: model.dt, members: method.members, threshold: observations.outlier_threshold, spacing: inTime(every), skipped: observations.skip_rows,
    forecast: clockKind === "step" ? steps : inTime(steps),
  };
  const choices = { sheet: observations.sheet, decimal: observations.decimal, unit: clock.unit, weeks: clock.weeks, method: method.name };
  const typed = {
    name, equations: written(model.equations, "rates"), first: clock.start?.toString(), last: clock.stop?.toString(), format: clock.format, snap: clock.snap,
    formulas: operator && written(operator, "formulas"),
    missing: observations.missing == null ? undefined : written([observations.missing].flat(), "list"),
  };
  for (const [column, value] of Object.entries(observations.where ?? {})) choices[`group-${column}`] = String(value);
  for (const column of [observations.replicates ?? []].flat()) typed[`group-${column}`] = REPLICATES;
  for (const path of Object.keys(sweep)) typed[path.replace("observations.where.", "group-")] = EACH;
  [clock.column ?? []].flat().forEach((column, k) => (choices[`clock-${k}`] = column));
  for (const observed of Object.keys(operator ?? model.equations)) {
    typed[`column-${observed}`] = JSON.stringify(columns[observed]) ?? "";
    typed[`learn-${observed}`] = ["std", "dispersion"].some((key) => `observations.error.${key}.${observed}` in estimate);
    Object.assign(choices, { [`kind-${observed}`]: error?.distribution?.[observed], [`signs-${observed}`]: columns[`${observed}_censored`] });
    Object.assign(numbers, { [`error-${observed}`]: error?.std?.[observed], [`dispersion-${observed}`]: error?.dispersion?.[observed] });
  }
  for (const [input, { column, between = "linear" }] of Object.entries(model.inputs ?? {})) {
    Object.assign(choices, { [`input-${input}`]: column, [`between-${input}`]: between });
  }
  for (const variable of Object.keys(model.equations)) {
    typed[`sum-${variable}`] = [model.accumulate].flat().includes(variable);
    typed[`floor-${variable}`] = Boolean(model.bounds?.[variable]);
    numbers[`start-${variable}`] = initial.mean[variable];
    numbers[`spread-${variable}`] = initial.covariance.std[variable];
  }
  for (const [parameter, value] of Object.entries(model.parameters ?? {})) {
    const prior = estimate[parameter];
    Object.assign(numbers, { [`value-${parameter}`]: value, [`prior-${parameter}`]: prior?.std });
    if (prior) Object.assign(typed, { [`estimate-${parameter}`]: true, [`positive-${parameter}`]: Boolean(prior.positive) });
  }
  const texts = Object.entries({ ...numbers, ...choices }).filter(([, value]) => value != null);
  return { ...typed, ...Object.fromEntries(texts.map(([id, value]) => [id, JSON.stringify(value)])) };
}
