// What is typed into a field, and back. It is YAML's flow style, with the outer brackets optional.

const PLAIN = /^[^\s"'[\]{},:=]([^"[\]{},:=\n]*[^\s"[\]{},:=])?$/;
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const WORDS = { true: true, false: false, null: null };
const TOKEN = /"(?:[^"\\]|\\.)*"|'[^']*'|[[\]{},:\n]|\d[\w -]*(?::\d\d)+[\w.+:-]*|[^\s[\]{},:][^[\]{},:\n]*/g;
const ASSIGNMENT = /^([\p{L}\w.]+)\s*=(?!=)\s*(.*)$/u;

export const isMapping = (value) => value?.constructor === Object;

const isOfFormulas = (kind) => kind === "formulas" || kind === "rates";

function scalar(word) {
  if (/^".*"$/s.test(word)) return JSON.parse(word);
  if (/^'.*'$/s.test(word)) return word.slice(1, -1);
  if (Object.hasOwn(WORDS, word)) return WORDS[word];
  const [above, below = "1", ...more] = word.split("/").map((part) => part.trim());
  const value = NUMBER.test(above) && NUMBER.test(below) && !more.length && above / below;
  return Number.isFinite(value) ? value : word;
}

function mapping(pairs) {
  const twice = pairs.find(([key], i) => pairs.findIndex(([other]) => other === key) < i);
  if (twice) throw new Error(`${twice[0]} is given twice; give it once`);
  return Object.fromEntries(pairs);
}

const areSpaced = (word) => /\s/.test(word) && word.split(/\s+/).every((part) => NUMBER.test(part));

// Half the world writes 0,5 for a half. Here that would be two values.
function refuseDecimalCommas(text) {
  const [doubtful] = text.match(/\d+,\d+/) ?? [];
  if (doubtful && !/["'[{]/.test(text) && (/[,;]\s|[:=]/.test(text) || text.split(",").length === 2)) {
    const [before, after] = doubtful.split(",");
    const grouped = after.length === 3 ? `${before}${after} or ` : "";
    throw new Error(`for ${doubtful}, write ${grouped}${before}.${after}; between two values, put a space after the comma`);
  }
}

function flow(text) {
  const tokens = (text.match(TOKEN) ?? []).map((token) => token.trim() || ",").flatMap((token) => {
    const [, name, rest] = token.match(ASSIGNMENT) ?? [];
    return name ? [name, ":", rest].filter(Boolean) : [token];
  });
  function value() {
    const token = tokens.shift();
    if (token === "[") return entries("]").items;
    if (token === "{") return mapping(entries("}").pairs);
    if (token === undefined || "]},:".includes(token)) throw new Error(`a value is missing ${token ? `before “${token}”` : "at the end"}`);
    if (areSpaced(token)) throw new Error(`put commas between the values: ${token.split(/\s+/).join(", ")}`);
    return scalar(token);
  }
  function entries(end) {
    const [items, pairs] = [[], []];
    while (tokens[0] !== end) {
      if (!tokens.length) throw new Error(`“${end}” is missing; close the bracket`);
      if (tokens[0] === ",") {
        tokens.shift();
        continue;
      }
      const first = value();
      if (tokens[0] === ":" && tokens.shift()) pairs.push([String(first), value()]);
      else items.push(first);
    }
    tokens.shift();
    if ((end === "}" || pairs.length) && items.length) throw new Error(`${items[0]} has no value; write name: value`);
    return { items: pairs.length ? [mapping(pairs)] : items, pairs };
  }
  return entries(undefined).items;
}

// A line each, as "x: a * y", "x = a * y", "x' = a * y" or "dx/dt = a * y".
function formulas(text, areRates) {
  const lines = text.split(/[\n;]/).filter((line) => line.trim()).map((line) => {
    const [, rate, name, sign, formula] = line.match(/^\s*(?:d\s*([\p{L}\w]+)\s*\/\s*dt|([\p{L}\w]+))\s*('?\s*[:=])\s*(\S.*)$/u) ?? [];
    if (!formula) throw new Error(`“${line.trim()}” is no formula; write one a line, as x: a * y`);
    return { name: rate ?? name, formula: formula.trim(), isPlain: !rate && sign === "=" };
  });
  // Beside lines that are plainly rates, "N = 10000" is meant as a definition.
  const isMixed = lines.some(({ isPlain }) => !isPlain);
  const doubtful = areRates && lines.find(({ isPlain, formula }) => isPlain && (isMixed || typeof scalar(formula) === "number"));
  if (doubtful) {
    const { name, formula } = doubtful;
    const remedy = typeof scalar(formula) === "number" ? "remove the line, and give it as a parameter" : "write it out where it is used";
    throw new Error(`“${name} = ${formula}” would make ${name} a variable with that rate. If you mean its value, ${remedy}. If you mean the rate, write d${name}/dt = ${formula}`);
  }
  return mapping(lines.map(({ name, formula }) => [name, formula]));
}

// "0-19", "every 2" or "0-19 every 2"
function span(text) {
  const [found, start, last, step] = text.match(/^\s*(?:(\d+)\s*(?:-|to)\s*(\d+)?)?\s*,?\s*(?:every\s+(\d+))?\s*$/) ?? [];
  return found && { ...(start && { start: +start }), ...(last && { stop: +last + 1 }), ...(step && { step: +step }) };
}

// `kind` is text, number, formulas, rates, indices, list or any. Throws what is wrong with it.
export function parse(text, kind) {
  if (!text.trim()) return undefined;
  if (kind === "text") return text;
  if (isOfFormulas(kind) && !/^\s*{/.test(text)) return formulas(text, kind === "rates");
  if (kind === "indices" && span(text)) return span(text);
  if (kind !== "indices") refuseDecimalCommas(text);
  const items = flow(text);
  if (kind === "number" && !(items.length === 1 && (typeof items[0] === "number" || items[0] === null))) {
    throw new Error(`“${text.trim()}” is not a number; write one such as 20, 0.5 or 1/3`);
  }
  if (items.length !== 1) return items;
  const [only] = items;
  const isBare = kind === "list" ? !Array.isArray(only) && only !== null : kind === "indices" && typeof only === "number";
  return isBare ? items : only;
}

function inline(value, digits) {
  if (Array.isArray(value)) return `[${value.map((item) => inline(item, digits)).join(", ")}]`;
  if (isMapping(value)) return `{${Object.entries(value).map((pair) => pair.map((part) => inline(part, digits)).join(": ")).join(", ")}}`;
  if (typeof value === "number" && digits && !Number.isInteger(value)) return String(Number(value.toPrecision(digits)));
  return typeof value === "string" && PLAIN.test(value) && !areSpaced(value) && scalar(value) === value ? value : JSON.stringify(value);
}

// Without `digits`, `parse` gives the value back.
export function written(value, kind, digits) {
  if (value === undefined || (value === null && kind === "text")) return "";
  if (kind === "text" && typeof value === "string") return value;
  if (isOfFormulas(kind) && isMapping(value)) return Object.entries(value).map(([name, formula]) => `${name}: ${String(formula).replace(/\s+/g, " ")}`).join("\n");
  if (kind === "indices" && isMapping(value) && Object.keys(value).every((key) => ["start", "stop", "step"].includes(key))) {
    const { start, stop, step } = value;
    return [(start || stop) && `${start ?? 0}-${stop ? stop - 1 : ""}`, step && `every ${step}`].filter(Boolean).join(" ");
  }
  const text = inline(value, digits);
  const isWhole = isMapping(value) ? Object.keys(value).length > 0 : Array.isArray(value) && value.length > (kind === "list" && !Array.isArray(value[0]) ? 0 : 1);
  return isWhole ? text.slice(1, -1) : text;
}

export const valueAt = (spec, path) => path.reduce((part, key) => part?.[key], spec);

// The paths of its values. A list is one value.
export function leaves(value, path = []) {
  return isMapping(value) ? Object.entries(value).flatMap(([key, inner]) => leaves(inner, [...path, key])) : value == null ? [] : [path];
}

export const covers = (section, path) => `${path}.`.startsWith(`${section}.`);

// An empty section goes, except for a row of a list and for `tune`, which mean something by themselves.
export function put(holder, [key, ...rest], value) {
  if (rest.length) {
    if (!isMapping(holder[key]) && typeof rest[0] !== "number") holder[key] = {};
    put(holder[key], rest, value);
    if (!Object.keys(holder[key]).length && key !== "tune" && !Array.isArray(holder)) delete holder[key];
  } else if (value === undefined) delete holder[key];
  else holder[key] = value;
}
