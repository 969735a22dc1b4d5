// A specification as a program that submits it.

import { token } from "./api.js";
import { isMapping } from "./values.js";

const server = () => new URL(".", location).href.replace(/\/$/, "");

function literal(value, indent = "") {
  if (typeof value !== "object" || value === null) return { true: "True", false: "False", null: "None" }[JSON.stringify(value)] ?? JSON.stringify(value);
  const inner = `${indent}    `;
  const [open, close] = isMapping(value) ? "{}" : "[]";
  const parts = Object.entries(value).map(([key, item]) => (isMapping(value) ? `${JSON.stringify(key)}: ` : "") + literal(item, inner));
  const line = `${open}${parts.join(", ")}${close}`;
  return indent && line.length < 70 ? line : `${open}\n${parts.map((part) => `${inner}${part},\n`).join("")}${indent}${close}`;
}

export const asPython = (spec) => `import dalab

spec = ${literal(spec)}
experiment = dalab.Client(${JSON.stringify(server())}).submit(spec).wait()
print(experiment.summary())
`;

export function asCurl(spec) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const signed = token.get() ? ['-H "Authorization: Bearer $DALAB_TOKEN"'] : [];
  return [`curl ${quoted(`${server()}/v1/experiments`)}`, ...signed, "-H 'Content-Type: application/json'", `-d ${quoted(JSON.stringify(spec, null, 2))}`].join(" \\\n  ");
}
