// Reading the catalogue's JSON Schemas.

import { copyOf } from "../drafts.js";
import { isMapping } from "../values.js";

const KIND_OF_KEY = { equations: "rates", terms: "formulas", operator: "formulas" };

export function alternatives(schema) {
  return (schema.anyOf ?? schema.oneOf)?.flatMap(alternatives) ?? (schema.type === "null" ? [] : [schema]);
}

// The schema of a key that is a section, and nothing else.
export function sectionOf(schema, root) {
  const [first, ...others] = alternatives(schema).filter((one) => one.const !== "auto");
  return first?.$ref && !others.length ? root.$defs[first.$ref.split("/").pop()] : null;
}

// What `schema` has a place for.
export function fitting(value, schema, root = schema) {
  const known = Object.entries(value).filter(([key]) => schema.properties[key] && !schema.properties[key]["x-refused"]);
  return Object.fromEntries(known.flatMap(([key, inner]) => {
    const section = isMapping(inner) && sectionOf(schema.properties[key], root);
    const kept = section ? fitting(inner, section, root) : copyOf(inner);
    return section && !Object.keys(kept).length ? [] : [[key, kept]];
  }));
}

// How its text is read.
export function kindOf(path, schema) {
  const only = (...types) => alternatives(schema).every((one) => types.includes(one.type));
  if (["observations.indices", "observations.withhold", "network.candidates"].includes(path.join("."))) return "indices";
  if (only("string")) return "text";
  return KIND_OF_KEY[path.at(-1)] ?? (only("number", "integer") ? "number" : only("array") ? "list" : "any");
}

// A row's keys are those of the whole specification.
export const outsideRow = (path) => (path[0] === "cases" ? path.slice(2) : path);

export function words(path) {
  const last = outsideRow(path).slice(-2).join(" ");
  return last.replace(/^method (?!name)|(?<=model|method|filter) name$/g, "").replaceAll("_", " ");
}
