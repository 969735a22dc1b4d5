// The form's draft, and the specification that follows from it.
//
// A draft's `tree` has the shape of a specification, but a value may be `Typed`. Its sweeps are rows of
// {key, values}, and its cases are rows of {label, method, sweep, over, other}.

import { Typed } from "../drafts.js";
import { covers, isMapping, leaves, parse, valueAt } from "../values.js";

const OF_ROW = ["label", "method", "sweep"];
const isEmpty = (value) => isMapping(value) && !Object.keys(value).length;
const withoutEmpty = (keys) => Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));

function refuse(field, message) {
  throw { errors: [{ field, message }] };
}

function sweepRows(sweep, path) {
  if (sweep != null && !isMapping(sweep)) refuse(path, "must give each key its values, as {method.members: [5, 10]}");
  const rows = Object.entries(sweep ?? {}).map(([key, values]) => ({ key, values }));
  return rows.length ? rows : undefined;
}

function caseRow(given, index) {
  if (!isMapping(given)) refuse(`cases.${index}`, "must be a mapping, such as {method: etkf}");
  const { label, method, sweep, ...other } = given;
  const over = other.tune?.over && Object.keys(other.tune).length === 1 ? other.tune.over : undefined;
  if (over) delete other.tune;
  const rows = sweepRows(sweep, `cases.${index}.sweep`);
  return withoutEmpty({ label, method, sweep: rows, over, other: isEmpty(other) ? undefined : other });
}

export function draftOf(spec) {
  const { cases, sweep, ...tree } = structuredClone(spec);
  if (cases != null && !Array.isArray(cases)) refuse("cases", "must be a list, such as [{method: etkf}]");
  if (tree.tune === "auto") tree.tune = {};
  const rows = { cases: cases?.length ? cases.map(caseRow) : undefined, sweep: sweepRows(sweep, "sweep") };
  return { tree: withoutEmpty({ ...tree, ...rows }), aside: {}, madeForAnotherFile: [] };
}

class Reader {
  problems = [];

  complain(path, message) {
    this.problems.push({ field: path.join("."), message });
  }

  value(part, path) {
    if (isMapping(part)) {
      const read = Object.entries(part).map(([key, inner]) => [key, this.value(inner, [...path, key])]);
      return withoutEmpty(Object.fromEntries(read));
    }
    try {
      return part instanceof Typed ? parse(part.text, part.kind) : part;
    } catch (error) {
      return this.complain(path, error.message);
    }
  }

  sweep(rows, path) {
    const read = rows?.map(({ key, values }, index) => {
      const isTwice = rows.findIndex((row) => row.key === key) < index;
      if (!key) this.complain([...path, index, "key"], "choose what to sweep, or remove this row");
      else if (isTwice) this.complain([...path, index, "key"], "is swept already; put all its values in one row");
      else if (values === undefined) this.complain([...path, index, "values"], "give some, such as 4, 8, 16");
      return [key ?? "", this.value(values, [...path, index, "values"])];
    });
    return read && Object.fromEntries(read);
  }

  case({ label, method, sweep, over, other }, index) {
    const path = ["cases", index];
    const own = this.value({ label, method, over, other }, path);
    const rest = isMapping(own.other) ? own.other : {};
    if (own.other !== undefined && !isMapping(own.other)) this.complain([...path, "other"], "write key: value");
    for (const key of OF_ROW.filter((one) => one in rest)) {
      this.complain([...path, "other"], `${key} has its own field in this row; give it there`);
    }
    const tune = own.over ? { ...(isMapping(rest.tune) && rest.tune), over: own.over } : rest.tune;
    const swept = this.sweep(sweep, [...path, "sweep"]);
    return withoutEmpty({ label: own.label, method: own.method, ...rest, sweep: swept, tune });
  }
}

// `problems` are of texts that cannot be read yet. With any, `spec` is incomplete and must not be sent.
export function derive({ tree: { cases, sweep, ...rest } }) {
  const reader = new Reader();
  const spec = reader.value(rest, []);
  const study = { cases: cases?.map((row, index) => reader.case(row, index)), sweep: reader.sweep(sweep, ["sweep"]) };
  return { spec: withoutEmpty({ ...spec, ...study }), problems: reader.problems };
}

const overlap = (one, other) => covers(one, other) || covers(other, one);
const pathsOf = (key) => key.split(",").map((path) => path.trim());
const nameOf = (method) => (isMapping(method) ? method.name : method);
export const rowName = (row, index) => `row ${index + 1} (${row.label || nameOf(row.method) || "the common method"})`;
export const inherits = (row, base) => [undefined, null, nameOf(base)].includes(nameOf(row.method));

// Of the row that sweeps a path for which `matches` holds.
function sweepPlace(spec, index, matches) {
  const holders = [[spec.cases?.[index], `cases.${index}.sweep`], [spec, "sweep"]];
  for (const [holder, path] of holders) {
    const row = Object.keys(holder?.sweep ?? {}).findIndex((key) => [key, ...pathsOf(key)].some(matches));
    if (row >= 0) return `${path}.${row}.values`;
  }
}

function rowPlace(index, path, message) {
  if (covers("tune.over", path)) return { field: `cases.${index}.over${path.slice("tune.over".length)}`, message };
  const hasField = !path || covers("label", path) || covers("method", path);
  return { field: [`cases.${index}`, !hasField && "other", path].filter(Boolean).join("."), message };
}

// Where on the form an error of the server belongs. `point` is the case and grid point that met it.
function located(spec, { field, message }, point) {
  const [, number, path] = field.match(/^(?:cases\.(\d+)\.?)?(.*)$/s);
  const index = number === undefined ? point?.case : Number(number);
  const row = spec.cases?.[index];
  const inRow = row ? `In ${rowName(row, index)}: ` : "";
  const swept = Object.entries(point?.parameters ?? {});
  const at = swept.length ? ` (with ${swept.map((pair) => pair.join(" = ")).join(", ")})` : "";
  const isOfSweep = (key) => (covers("sweep", path) ? covers(`sweep.${key}`, path) : path && covers(key, path));
  const ofSweep = sweepPlace(spec, index, isOfSweep) ?? sweepPlace(spec, index, (key) => path.includes(".") && covers(path, key));
  if (ofSweep) return { field: ofSweep, message: `${ofSweep.startsWith("sweep") ? inRow : ""}${message}${at}` };
  const isTuned = (own) => Object.keys(own?.tune?.over ?? {}).some((key) => (path.includes(".") && overlap(key, path)) || path === `tune.over.${key}`);
  const ofTuning = `${path.replace(/^tune\.over\./, "")}: ${message}`;
  if (isTuned(row)) return { field: `cases.${index}.over`, message: ofTuning };
  if (isTuned(spec)) return { field: "tune.over", message: `${inRow}${ofTuning}${row ? ". Give each row its own keys to tune" : ""}` };
  const sets = (own) => leaves(own).some((leaf) => overlap(leaf.join("."), path));
  const isOfMethod = covers("method", path) && !(row && inherits(row, spec.method) && sets({ method: spec.method }));
  if (row && (number !== undefined || sets(row) || isOfMethod)) return rowPlace(index, path, `${message}${at}`);
  return { field, message: `${inRow}${message}${at}` };
}

export const locatedErrors = (spec, errors, point) => (point?.errors ?? errors).map((one) => located(spec, one, point));

// Why the value at `path` would not be used as it stands, if it would not.
export function whyIdle(spec, path) {
  const [index, own] = path[0] === "cases" ? [path[1], path.slice(2)] : [null, path];
  const isSwept = (row) => sweepPlace(spec, row, (key) => covers(key, own.join(".")));
  if (isSwept(index)) return "It is swept, so this value has no effect.";
  if (index !== null || !spec.cases || path[0] === "tune") return null;
  const isOwn = (row, k) => (path[0] === "method" && !inherits(row, spec.method)) || isSwept(k)
    || (path.at(-1) !== "name" && valueAt(row, path) !== undefined);
  const users = spec.cases.flatMap((row, k) => (isOwn(row, k) ? [] : [rowName(row, k)]));
  if (!users.length) return "No row below uses this, so it has no effect.";
  return users.length < spec.cases.length ? `This holds only for ${users.join(", ")}.` : null;
}
