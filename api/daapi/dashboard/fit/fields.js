// The fields of the Fit page, which follow from what was typed and what was read, and the specification
// that follows from them. A field that is not listed is not shown, and so is not sent.
//
// A field is {id, path, label, help, kind, usual, options, isNeeded}. An empty one stands for its grey `usual`.

import { parse, put } from "../values.js";

const DAY = 86400;
const SECONDS = { second: 1, minute: 60, hour: 3600, day: DAY, week: 7 * DAY, month: 30.44 * DAY, year: 365.25 * DAY };
const MOST_CLOCK_COLUMNS = 6;
const NAME = /(?<![\p{L}\w.])[\p{L}_][\p{L}\w]*/gu;

// These belong to the model, and go with it to another file. All others were made for one file.
export const isOfModel = (id) => /^(equations$|members$|value-|estimate-|prior-|positive-|floor-)/.test(id);
export const columnName = (column) => (typeof column === "string" ? column : `column ${column}`);
const columnOption = (column) => [JSON.stringify(column), columnName(column)];
const digits = (value, count) => (Number.isFinite(value) ? String(Number(value.toPrecision(count))) : "");
const isWhole = (ratio) => Math.abs(ratio - Math.round(ratio)) < 1e-6 && ratio > 0.5;

// One that divides the time between two rows.
function usualStep(gap) {
  if (!gap) return "";
  const step = [0.05, 1].find((one) => isWhole(gap / one) && gap / one <= 1000) ?? gap / 20;
  return digits(step, 12).length > 8 && isWhole(1 / step) ? `1/${Math.round(1 / step)}` : digits(step, 12);
}

export class Fit {
  constructor(typed, dataset, preview, functions) {
    Object.assign(this, { typed, dataset, preview, problems: [], all: new Map() });
    this.reading = this.readingFields();
    this.equations = this.add({
      id: "equations", path: "model.equations", label: "the rate of each variable, one a line", kind: "rates",
      help: "Every other name is a parameter.", isNeeded: true,
    });
    const equations = this.value("equations") ?? {};
    const known = [...Object.keys(equations), ...functions, "t", "pi"];
    const used = [...new Set(Object.values(equations).join(" ").match(NAME))];
    this.time = this.timeFields();
    this.variables = Object.keys(equations).map((name, _, names) => [name, this.variableFields(name, names)]);
    this.parameters = used.filter((name) => !known.includes(name)).map((name) => [name, this.parameterFields(name)]);
  }

  // Unless it `applies`, a field is left out while it is empty.
  add(field, applies = true) {
    if (!applies && !this.typed[field.id]) return null;
    const given = this.typed[field.id];
    const text = field.options || field.kind === "tick" ? (given ?? field.usual) : given || field.usual;
    const complain = (message) => void this.problems.push({ field: field.path, message });
    let value = text;
    try {
      if (field.options) value = text ? JSON.parse(text) : undefined;
      else if (field.kind !== "tick") value = parse(text?.replace(field.prefix ?? "", "") ?? "", field.kind ?? "number");
      if (value == null && field.isNeeded) complain(field.question ?? "is needed");
    } catch (error) {
      value = complain(error.message);
    }
    this.all.set(field.id, { ...field, value });
    return field;
  }

  value(id) {
    return this.all.get(id)?.value;
  }

  choice(field, options, applies = true) {
    const given = this.typed[field.id];
    const unknown = given && !options.some(([value]) => value === given) ? [columnOption(JSON.parse(given))] : [];
    return this.add({ ...field, options: [...options, ...unknown] }, applies);
  }

  clockFields() {
    const fields = [];
    for (let k = 0; k < MOST_CLOCK_COLUMNS && (!k || this.typed[`clock-${k - 1}`]); k++) {
      const [label, none] = k ? ["together with", "no other"] : ["time column", "find it"];
      const help = k ? "If the date is split, as into year and month." : null;
      const field = { id: `clock-${k}`, path: `observations.clock.column${k ? `.${k}` : ""}`, label, help };
      const options = [["", none], ...this.preview.titles.map(columnOption)];
      fields.push(this.choice(field, options, this.preview.titles.length > 0));
    }
    return fields;
  }

  readingFields() {
    const { sheets, kind, problem, clock, suspect } = this.preview;
    const marks = [["", "find it"], ['"."', "point: 1,431 is over a thousand"], ['","', "comma: 1,431 is under two"]];
    const isUnspaced = clock === "cycle" || /`every`/.test(problem);
    return [
      this.choice({ id: "sheet", path: "observations.sheet", label: "sheet" },
        [["", "the one with numbers"], ...sheets.map(columnOption)], sheets.length > 1),
      this.clockFields(),
      this.add({
        id: "spacing", path: "observations.every", label: "time between rows", isNeeded: clock === "cycle",
        help: "In the unit of time of your rates. The first row lies this long after the start.",
        question: "the file does not say when its rows are; give this, or choose the time column",
      }, isUnspaced),
      this.choice({
        id: "unit", path: "observations.clock.unit", label: "unit of time", help: "Of the rates in your equations.",
        isNeeded: clock === "date", question: "the file has dates; choose the unit that your rates have",
      }, [["", "choose"], ...Object.keys(SECONDS).map(columnOption)], clock === "date"),
      this.add({
        id: "format", path: "observations.clock.format", label: "date format", kind: "text",
        help: "Such as %d/%m/%Y, if day and month could be swapped.",
      }, clock === "date" || /clock\.format/.test(problem)),
      this.choice({ id: "decimal", path: "observations.decimal", label: "decimal mark" }, marks, ["text", "xlsx"].includes(kind)),
      this.add({
        id: "missing", path: "observations.missing", label: "missing values", kind: "list", prefix: /^\s*missing\s*:/,
        help: "Numbers or words that stand for none, such as -999.", isNeeded: suspect != null,
        question: `${suspect} lies far from the other values. Write it here if it stands for none, or [] if it is real`,
      }),
    ].flat();
  }

  // The least time between two rows, in model time.
  gap() {
    const [{ clock, spacing }, unit] = [this.preview, this.value("unit")];
    if (clock !== "date") return clock === "cycle" ? this.value("spacing") : clock === "time" ? (spacing ?? 1) : null;
    const isInMonths = ["month", "year"].includes(unit) && spacing >= 28 * DAY;
    return isInMonths ? Math.round(spacing / SECONDS.month) / (unit === "year" ? 12 : 1) : (spacing ?? DAY) / SECONDS[unit];
  }

  timeFields() {
    const [{ clock, start, has_clock: hasClock, spacing }, gap] = [this.preview, this.gap()];
    const unit = clock === "step" ? "step" : this.value("unit");
    const inUnit = unit ? `in ${unit}s` : hasClock ? "in the file's unit of time" : "in your unit of time";
    return [
      this.add({
        id: "forecast", path: "forecast_steps", label: `forecast, ${inUnit}`, help: "Past the last row.",
        usual: digits(10 * (clock === "step" ? spacing : (gap ?? NaN)), 6),
      }),
      this.add({
        id: "first", path: "observations.clock.start", label: "the start", kind: "text", shown: start,
        help: "The date or time at which the variables have their first values.",
      }, hasClock),
      this.add({
        id: "dt", path: "model.dt", label: "model step", help: "Each row must lie on a step.", usual: usualStep(gap),
        isNeeded: clock === "step",
      }),
      this.add({ id: "snap", path: "observations.clock.snap", label: "move times to the nearest step", kind: "tick" }, hasClock),
      this.add({ id: "members", path: "method.members", label: "members", help: "Of the ensemble.", usual: "200" }),
      this.add({
        id: "threshold", path: "observations.outlier_threshold", label: "outlier threshold",
        help: "Leave out what lies this many deviations off.",
      }),
      this.add({ id: "name", path: "name", label: "name", kind: "text", usual: `Fit of ${this.dataset.name}`.slice(0, 200) }),
    ];
  }

  columnField(name, names) {
    const { series, titles, problem, is_partial: isPartial } = this.preview;
    const columns = problem || isPartial ? titles : series.map(({ column }) => column);
    const isAlone = names.length === 1 && columns.length === 1;
    const usual = isAlone ? columns[0] : columns.find((column) => String(column).toLowerCase() === name.toLowerCase());
    const field = { id: `column-${name}`, path: `observations.columns.${name}`, label: "column", usual: JSON.stringify(usual) };
    return this.choice(field, [["", "not observed"], ...columns.map(columnOption)]);
  }

  variableFields(name, names) {
    const column = this.columnField(name, names);
    const isObserved = this.value(column.id) !== undefined;
    const series = this.preview.series.find((one) => one.column === this.value(column.id));
    const hasErrors = series?.first_error != null;
    const isLate = series && series.first_time !== (this.value("first") ?? this.preview.start);
    const error = isObserved && this.add({
      id: `error-${name}`, path: `observations.error.std.${name}`, label: "its error (std)", isNeeded: !hasErrors,
      shown: hasErrors && "the file's own", question: "the file gives none for this column; how far off may a value be?",
    });
    const isGuessed = !this.typed[`start-${name}`];
    const start = this.add({
      id: `start-${name}`, path: `initial.mean.${name}`, label: "value at the start", isNeeded: true,
      usual: digits(series?.first_value, 10), help: isLate && isGuessed && "Grey: its first value, which is later.",
    });
    const [size, reach] = [Math.abs(this.value(start.id)), 2 * (this.value(`error-${name}`) ?? series?.first_error)];
    const ofGuess = isLate ? Math.max(reach, size / 2) : reach;
    const spread = this.add({
      id: `spread-${name}`, path: `initial.covariance.std.${name}`, label: "give or take",
      usual: isObserved ? digits(isGuessed ? ofGuess : Math.min(size / 5 || reach, reach), 2) : "0",
      help: !isObserved && "0 means that you know it exactly.",
    });
    const floor = this.add({ id: `floor-${name}`, path: `model.bounds.${name}`, label: "never below 0", kind: "tick" });
    return [column, error, start, spread, floor];
  }

  parameterFields(name) {
    const path = `estimate.${name}`;
    const guess = this.add({ id: `value-${name}`, path: `model.parameters.${name}`, label: "value, or first guess", isNeeded: true });
    const estimate = this.add({ id: `estimate-${name}`, path: `${path}.mean`, label: "estimate it", kind: "tick" });
    const value = this.value(guess.id);
    return [guess, estimate, ...(this.value(estimate.id) ? [
      this.add({ id: `prior-${name}`, path, label: "give or take", usual: digits(0.3 * Math.abs(value) || NaN, 2), isNeeded: value === 0 }),
      this.add({ id: `positive-${name}`, path: `${path}.positive`, label: "keep it positive", kind: "tick", usual: !(value <= 0) }),
    ] : [])];
  }

  steps(id) {
    const [length, step] = [this.value(id), id === "forecast" && this.preview.clock === "step" ? 1 : this.value("dt")];
    return length == null || !step ? undefined : length / step;
  }

  // As it stands, whatever is still missing.
  draftSpec() {
    const spec = { model: { name: "equations" }, method: { name: "etkf" }, observations: { dataset: this.dataset.id } };
    const clock = [...this.all.values()].filter(({ id, value }) => id.startsWith("clock-") && value !== undefined);
    const derived = {
      "clock-0": clock.length ? clock.map(({ value }) => value) : undefined,
      first: /^-?[\d.]+$/.test(this.value("first")) ? Number(this.value("first")) : this.value("first"),
      spacing: this.value("spacing") && (Math.round(this.steps("spacing")) || 1),
      forecast: this.steps("forecast") && Math.ceil(this.steps("forecast") - 1e-3),
      snap: this.value("snap") || undefined,
    };
    for (const { id, path, value } of this.all.values()) {
      const keys = path.split(".");
      if (id in derived) put(spec, keys, derived[id]);
      else if (id.startsWith("floor-")) put(spec, keys, value ? [0, null] : undefined);
      else if (id.startsWith("prior-")) put(spec, [...keys, "std"], value);
      else if (!/^(clock|estimate)-/.test(id)) put(spec, keys, value);
    }
    return spec;
  }

  // The keys that say how to read the file.
  readingKeys() {
    const { sheet, decimal, missing, every, columns, clock = {} } = this.draftSpec().observations;
    const chosen = this.preview.problem || this.preview.is_partial ? columns : undefined;
    const { column, format, unit } = clock;
    return { sheet, decimal, missing, every: every && 1, columns: chosen, clock: { column, format, unit } };
  }

  // What must be settled before the server is asked.
  questions() {
    const { problem } = this.preview;
    const found = [...(problem ? [{ field: "observations.dataset", message: problem }] : []), ...this.problems];
    if (this.variables.length && !this.draftSpec().observations.columns) {
      found.push({ field: this.variables[0][1][0].path, message: "choose a column for one variable at least" });
    }
    if (this.steps("spacing") !== undefined && !isWhole(this.steps("spacing"))) {
      found.push({ field: "observations.every", message: "must be a whole number of model steps, and above 0" });
    }
    return found;
  }
}
