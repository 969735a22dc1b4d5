// Advice, with a button that follows it.

import { post } from "./api.js";
import { action, go, h, prose } from "./dom.js";
import { written } from "./values.js";

const LONGEST = 600;
const shortened = (text) => (text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text);

// `run` is the id of the run that "Try this" repeats with the change.
export function hint({ text, change }, run, prefix) {
  const follow = async () => go(`experiments/${(await post(`runs/${run}/vary`, JSON.stringify(change))).id}`);
  const lines = Object.entries(change ?? {}).map(([path, value]) => `${path}: ${written(value) || "null"}`);
  return h("div.hint", h("p", prefix, prose(text)), change && h("div.bar", action("Try this", follow), h("code", shortened(lines.join("; ")))));
}

const SOURCES = { table: "the table of tuned settings for this model", rules: "cautious rules, on which tuning may improve" };

export function provenance(sources) {
  const known = [...new Set(sources)].filter(Boolean).map((source) => SOURCES[source]);
  return known.length > 0 && h("p.muted.small", `The recommended settings come from ${known.join(", and from ")}.`);
}
