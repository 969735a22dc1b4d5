// The fields of the Fit page, which follow from what was typed and what was read.
// A field that is not listed is not shown, and so is not sent.
//
// A field is {id, path, label, help, kind, usual, options, isNeeded}. An empty one stands for its grey `usual`.

import { parse } from "../values.js";

const DAY = 86400;
const SECONDS = { second: 1, minute: 60, hour: 3600, day: DAY, week: 7 * DAY, month: 30.44 * DAY, year: 365.25 * DAY };
const MOST_CLOCK_COLUMNS = 6;
const labelled = (labels) => Object.entries(labels).map(([value, label]) => [JSON.stringify(value), label]);
const METHODS = labelled({ auto: "mcmc, where it is affordable", etkf: "a filter, to which data can be added" });
const ERRORS = labelled({
  normal: "normal", poisson: "counts", negative_binomial: "counts that scatter more", lognormal: "log-normal",
});
const BETWEEN = labelled({ pulse: "doses, given at once", hold: "a rate that holds until the next row", linear: "a smooth series" });
// What to do with the groups of a column, other than to keep one. A group's own value is never a list.
export const [EACH, REPLICATES] = ['["each"]', '["replicates"]'];
const WEEKS = labelled({ iso: "ISO 8601, from Monday", mmwr: "US epidemiological, from Sunday" });
const NAME = /(?<![\p{L}\w.])[\p{L}_][\p{L}\w]*/gu;

// These belong to the model, and go with it to another file. All others were made for one file.
export const isOfModel = (id) => /^(equations$|formulas$|method$|members$|value-|estimate-|prior-|positive-|floor-|sum-)/.test(id);
export const columnName = (column) => (typeof column === "string" ? column : `column ${column}`);
const columnOption = (column) => [JSON.stringify(column), columnName(column)];
const digits = (value, count) => (Number.isFinite(value) ? String(Number(value.toPrecision(count))) : "");
export const isWhole = (ratio) => Math.abs(ratio - Math.round(ratio)) < 1e-6 && ratio > 0.5;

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
    this.formulas = this.add({
      id: "formulas", path: "observations.operator", label: "what is observed, if not the variables themselves", kind: "formulas",
      help: "A name and a formula on each line, such as reported: share * C.",
    });
    const [equations, formulas] = [this.value("equations") ?? {}, this.value("formulas") ?? {}];
    const [names, quantities] = [Object.keys(equations), Object.keys(formulas)];
    const known = [...names, ...functions, "t", "pi"];
    const used = [...new Set([...Object.values(equations), ...Object.values(formulas)].join(" ").match(NAME))];
    this.time = this.timeFields();
    this.observables = quantities.length ? quantities : names;
    this.variables = [
      ...quantities.map((name) => [`${name}, as observed`, this.observedFields(name)]),
      ...names.map((name) => [name, [...(quantities.length ? [] : this.observedFields(name)), ...this.startFields(name)]]),
    ];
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

  groupFields() {
    const known = new Map(this.preview.groups.map(({ column, values }) => [column, values]));
    const answered = Object.keys(this.typed).filter((id) => id.startsWith("group-") && this.typed[id]).map((id) => id.slice("group-".length));
    return [...new Set([...answered, ...known.keys()])].map((column) => {
      const values = known.get(column) ?? [];
      const field = {
        id: `group-${column}`, path: `observations.where.${column}`, label: `which ${column}`, column, first: values[0],
        help: this.typed[`group-${column}`] === EACH && `The values below are those of ${values[0]}. All fits start from the same first guesses.`,
      };
      const others = [["", "choose"], [EACH, "each, in a fit of its own"], [REPLICATES, "all, as repeats of one measurement"]];
      return this.choice(field, [...others, ...values.map((value) => [JSON.stringify(value), value || "(empty)"])]);
    });
  }

  readingFields() {
    const { sheets, kind, problem, clock, suspect, reading = [] } = this.preview;
    const isTable = ["text", "xlsx"].includes(kind);
    const marks = [["", "find it"], ['"."', "point: 1,431 is over a thousand"], ['","', "comma: 1,431 is under two"]];
    const isUnspaced = clock === "cycle" || /`every`/.test(problem);
    return [
      this.choice({ id: "sheet", path: "observations.sheet", label: "sheet" },
        [["", "the one with numbers"], ...sheets.map(columnOption)], sheets.length > 1),
      this.groupFields(),
      this.clockFields(),
      this.choice({ id: "weeks", path: "observations.clock.weeks", label: "kind of weeks" },
        [["", "find it"], ...WEEKS], /clock\.weeks/.test([problem, ...reading].join())),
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
        help: "Such as %d/%m/%Y, if day and month could be swapped; serial for a spreadsheet's numbers.",
      }, ["date", "time"].includes(clock) || /clock\.format/.test(problem)),
      this.choice({ id: "decimal", path: "observations.decimal", label: "decimal mark" }, marks, isTable),
      this.add({ id: "skipped", path: "observations.skip_rows", label: "lines to skip", help: "If those before the table are misread." }, isTable),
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
    const hasSums = Object.keys(this.value("equations") ?? {}).some((name) => this.typed[`sum-${name}`]);
    const unit = clock === "step" ? "step" : this.value("unit");
    const inUnit = unit ? `in ${unit}s` : hasClock ? "in the file's unit of time" : "in your unit of time";
    return [
      this.add({
        id: "forecast", path: "forecast_steps", label: `forecast, ${inUnit}`, help: "Past the last row.",
        usual: digits(10 * (clock === "step" ? spacing : (gap ?? NaN)), 6),
      }),
      this.add({
        id: "first", path: "observations.clock.start", label: "the start", kind: "text", shown: hasSums ? "one row before the first" : start,
        help: "The date or time at which the variables have their first values. Earlier rows are left out.",
      }, hasClock),
      this.add({ id: "last", path: "observations.clock.stop", label: "the end", kind: "text", shown: "the last row", help: "Later rows are left out." }, hasClock),
      this.add({
        id: "dt", path: "model.dt", label: "model step", help: "Each row must lie on a step.", usual: usualStep(gap),
        isNeeded: clock === "step",
      }),
      this.add({ id: "snap", path: "observations.clock.snap", label: "move times to the nearest step", kind: "tick" }, hasClock),
      this.choice({ id: "method", path: "method.name", label: "method", usual: '"auto"', help: "mcmc gives the true intervals." }, METHODS),
      this.value("method") === "etkf" && this.add({ id: "members", path: "method.members", label: "members", help: "Of the ensemble.", usual: "200" }),
      this.add({
        id: "threshold", path: "observations.outlier_threshold", label: "outlier threshold",
        help: "Leave out what lies this many deviations off. A filter then makes the fit.",
      }),
      this.add({ id: "name", path: "name", label: "name", kind: "text", usual: `Fit of ${this.dataset.name}`.slice(0, 200) }),
    ];
  }

  get columns() {
    const { series, titles, problem, is_partial: isPartial } = this.preview;
    return problem || isPartial ? titles : series.map(({ column }) => column);
  }

  seriesOf(name) {
    return this.preview.series.find((one) => one.column === this.value(`column-${name}`));
  }

  observedFields(name) {
    const isAlone = this.observables.length === 1 && this.columns.length === 1;
    const usual = isAlone ? this.columns[0] : this.columns.find((column) => String(column).toLowerCase() === name.toLowerCase());
    const options = this.columns.map(columnOption);
    const column = this.choice({ id: `column-${name}`, path: `observations.columns.${name}`, label: "column", usual: JSON.stringify(usual) },
      [["", "not observed"], ...options]);
    if (this.value(column.id) === undefined) return [column];
    const signs = this.choice({ id: `signs-${name}`, path: `observations.columns.${name}_censored`, label: "signs of limits" },
      [["", "none"], ...options], /_censored/.test(this.preview.problem));
    return [column, signs, ...this.errorFields(name)];
  }

  errorFields(name) {
    const kind = this.choice({ id: `kind-${name}`, path: `observations.error.distribution.${name}`, label: "its errors are", usual: '"normal"' }, ERRORS);
    const chosen = this.value(kind.id);
    if (chosen === "poisson") return [kind];
    const hasErrors = chosen === "normal" && this.seriesOf(name)?.first_error != null;
    const size = this.add(chosen === "negative_binomial" ? {
      id: `dispersion-${name}`, path: `observations.error.dispersion.${name}`, label: "dispersion", usual: "10", help: "The smaller, the more scatter.",
    } : {
      id: `error-${name}`, path: `observations.error.std.${name}`, label: chosen === "normal" ? "its error (std)" : "std of its logarithm",
      isNeeded: !hasErrors, shown: hasErrors && "the file's own", question: "the file gives none for this column; how far off may a value be?",
    });
    const isLearnable = this.value("method") === "auto" && this.value(size.id) != null && !this.value("threshold");
    const learn = { id: `learn-${name}`, path: `estimate.${size.path}`, label: "estimate that too", kind: "tick", size: this.value(size.id) };
    return [kind, size, isLearnable && this.add({ ...learn, usual: chosen === "negative_binomial" })];
  }

  // About the error of a variable's first value.
  firstError(name) {
    const [series, kind, given] = [this.seriesOf(name), this.value(`kind-${name}`), this.value(`error-${name}`)];
    if (kind === "normal") return given ?? series?.first_error;
    const first = series?.first_value;
    return kind === "lognormal" ? given * first : Math.sqrt(Math.max(first, 1) + first ** 2 / (this.value(`dispersion-${name}`) ?? Infinity));
  }

  startFields(name) {
    const sum = this.add({ id: `sum-${name}`, path: `model.accumulate.${name}`, label: "new since the last row", kind: "tick" });
    if (this.value(sum.id)) return [sum];
    const isObserved = !this.value("formulas") && this.value(`column-${name}`) !== undefined;
    const series = isObserved ? this.seriesOf(name) : undefined;
    const isLate = series && (Boolean(this.all.get("first")?.shown?.includes("before")) || series.first_time !== (this.value("first") ?? this.preview.start));
    const isGuessed = !this.typed[`start-${name}`];
    const start = this.add({
      id: `start-${name}`, path: `initial.mean.${name}`, label: "value at the start", isNeeded: true,
      usual: digits(series?.first_value, 10), help: isLate && isGuessed && "Grey: its first value, which is later.",
    });
    const [size, reach] = [Math.abs(this.value(start.id)), 2 * this.firstError(name)];
    const ofGuess = isLate ? Math.max(reach, size / 2) : reach;
    const spread = this.add({
      id: `spread-${name}`, path: `initial.covariance.std.${name}`, label: "give or take",
      usual: isObserved ? digits(isGuessed ? ofGuess : Math.min(size / 5 || reach, reach), 2) : "0",
      help: !isObserved && "0 means that you know it exactly.",
    });
    return [start, spread, this.add({ id: `floor-${name}`, path: `model.bounds.${name}`, label: "never below 0", kind: "tick" }), sum];
  }

  // A parameter may instead be a known series, such as doses.
  parameterFields(name) {
    const taken = this.observables.map((one) => this.value(`column-${one}`));
    const spare = this.columns.filter((column) => !taken.includes(column)).map(columnOption);
    const source = this.choice({ id: `input-${name}`, path: `model.inputs.${name}.column`, label: "is" },
      [["", "a constant"], ...spare.map(([value, label]) => [value, `the column ${label}`])], spare.length > 0 && taken.some((one) => one !== undefined));
    if (this.value(`input-${name}`) !== undefined) {
      const field = { id: `between-${name}`, path: `model.inputs.${name}.between`, label: "which holds", isNeeded: true, question: "choose what its numbers mean" };
      return [source, this.choice(field, [["", "choose"], ...BETWEEN])];
    }
    const path = `estimate.${name}`;
    const guess = this.add({ id: `value-${name}`, path: `model.parameters.${name}`, label: "value, or first guess", isNeeded: true });
    const estimate = this.add({ id: `estimate-${name}`, path: `${path}.mean`, label: "estimate it", kind: "tick" });
    const value = this.value(guess.id);
    return [source, guess, estimate, ...(this.value(estimate.id) ? [
      this.add({ id: `prior-${name}`, path, label: "give or take", usual: digits(0.3 * Math.abs(value) || NaN, 2), isNeeded: value === 0 }),
      this.add({ id: `positive-${name}`, path: `${path}.positive`, label: "keep it positive", kind: "tick", usual: !(value <= 0) }),
    ] : [])];
  }
}
