// From a specification back to the Fit page, if that page can show all of it.

import { leaves, written } from "../values.js";

const SHOWN = new RegExp(`^(${[
  "name|forecast_steps|method\\.(name|members)",
  "model\\.(name|dt|(equations|parameters|bounds)\\.[^.]+)",
  "initial\\.(mean|covariance\\.std)\\.[^.]+",
  "estimate\\.[^.]+\\.(std|positive)",
  "observations\\.(dataset|sheet|decimal|missing|every|outlier_threshold|(columns|error\\.std)\\.[^.]+)",
  "observations\\.clock\\.(column|start|unit|format|snap)",
].join("|")})$`);

export function isFit(spec) {
  const { model, method, observations, initial } = spec;
  if (!leaves(spec).every((path) => SHOWN.test(path.join(".")))) return false;
  const variables = Object.keys(model.equations ?? {});
  const ofVariables = [observations?.columns, observations?.error?.std, model.bounds].flatMap((one) => Object.keys(one ?? {}));
  return Boolean(model.dt && method.name === "etkf" && method.members && observations?.dataset && observations.columns)
    && variables.every((name) => [initial?.mean?.[name], initial?.covariance?.std?.[name]].every(Number.isFinite))
    && ofVariables.every((name) => variables.includes(name))
    && Object.values(model.bounds ?? {}).every((ends) => written(ends) === "0, null");
}

// What would have been typed for it. With a clock of `steps`, a forecast counts those.
export function typedFor({ name, model, method, observations, initial, estimate = {}, forecast_steps: steps = 0 }, clockKind) {
  const { clock = {}, columns, error, every } = observations;
  const inTime = (count) => count && Number((count * model.dt).toPrecision(12));
  const numbers = {
    dt: model.dt, members: method.members, threshold: observations.outlier_threshold, spacing: inTime(every),
    forecast: clockKind === "step" ? steps : inTime(steps),
  };
  const choices = { sheet: observations.sheet, decimal: observations.decimal, unit: clock.unit };
  const typed = {
    name, equations: written(model.equations, "rates"), first: clock.start?.toString(), format: clock.format, snap: clock.snap,
    missing: observations.missing == null ? undefined : written([observations.missing].flat(), "list"),
  };
  [clock.column ?? []].flat().forEach((column, k) => (choices[`clock-${k}`] = column));
  for (const variable of Object.keys(model.equations)) {
    typed[`column-${variable}`] = JSON.stringify(columns[variable]) ?? "";
    typed[`floor-${variable}`] = Boolean(model.bounds?.[variable]);
    numbers[`error-${variable}`] = error?.std?.[variable];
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
