// Tables. A column is {title, show(row), key(row)}; one with a key can be sorted by.

import { action, badge, fill, h, number } from "./dom.js";

const ROWS_AT_ONCE = 200;
const SCORES = { rmse_analysis: "Analysis RMSE", rmse_background: "Background RMSE", rmse_window_end: "RMSE at window end", rmse_trajectory: "RMSE, every step", crps: "CRPS" };

// `state` keeps the order and length when the table is made again with newer rows.
export function table(columns, rows, state = {}) {
  const body = h("tbody");
  const more = action("Show more rows", () => draw((state.length += ROWS_AT_ONCE)), ".quiet");
  const footer = h("p.empty", more);
  const heads = columns.map((column) => {
    const onclick = () => {
      state.sign = state.by === column.title ? -state.sign : 1;
      state.by = column.title;
      draw();
    };
    return h("th", { scope: "col" }, column.key ? h("button", { type: "button", onclick }, column.title) : column.title);
  });
  function draw() {
    const key = columns.find((column) => column.title === state.by)?.key;
    const order = (a, b) => (a == null) - (b == null) || state.sign * ((a > b) - (a < b));
    const sorted = key ? rows.toSorted((a, b) => order(key(a), key(b))) : rows;
    heads.forEach((head, i) => (head.ariaSort = columns[i].title !== state.by ? null : state.sign > 0 ? "ascending" : "descending"));
    const cell = (row) => (column) => h(column.wraps ? "td" : "td.tight", [column.show(row)]);
    fill(body, sorted.slice(0, state.length).map((row) => h("tr", columns.map(cell(row)))));
    footer.hidden = rows.length <= state.length;
  }
  state.length ??= ROWS_AT_ONCE;
  draw();
  return h("div.card.table", { tabindex: 0 }, h("table", h("thead", h("tr", heads)), body), footer);
}

const shown = (value) => (value == null ? "" : typeof value === "string" ? value : JSON.stringify(value));
const short = (path) => path.replace(/^method\./, "");
export const settings = (parameters) => Object.entries(parameters).map(([path, value]) => `${short(path)} = ${shown(value)}`).join(", ");

function withInterval(row, name) {
  if (row[name] == null) return row.overflowed ? "overflow" : "–";
  const ends = row[`${name}_ci`];
  const half = ends ? (ends[1] - ends[0]) / 2 : 2 * (row[`${name}_se`] ?? 0);
  return [number(row[name]), half > 0 && h("span.muted", ` ± ${number(half, 2)}`)];
}

export const score = (name, title = SCORES[name]) => ({ title, key: (row) => row[name], show: (row) => withInterval(row, name) });
const plain = (title, key) => ({ title, key, show: (row) => number(key(row)) });

export function summaryColumns(rows, rankBy) {
  const paths = [...new Set(rows.flatMap((row) => Object.keys(row.parameters)))];
  const swept = paths.map((path) => ({ title: short(path), key: (row) => row.parameters[path], show: (row) => shown(row.parameters[path]) }));
  const repeated = rows.some((row) => row.repeats > 1);
  const diverged = (row) => (row.succeeded > 1 ? `${row.diverged_count} of ${row.succeeded}` : row.diverged ? `from cycle ${row.diverged_cycle}` : "no");
  const columns = [
    ...(paths.length > 3 ? [{ title: "Settings", wraps: true, key: (row) => settings(row.parameters), show: (row) => settings(row.parameters) }] : swept),
    ...[...new Set([rankBy, "rmse_analysis"])].map((name) => score(name)),
    repeated && plain("Median", (row) => row[`${rankBy}_median`]),
    plain(SCORES.rmse_background, (row) => row.rmse_background),
    rankBy !== "rmse_trajectory" && score("rmse_trajectory"),
    plain("Spread", (row) => row.spread_analysis),
    plain("Innovation RMS", (row) => (row.rmse_analysis == null ? row.innovation?.rms : null)),
    { title: "Log-likelihood", key: (row) => row.log_likelihood, show: (row) => row.log_likelihood?.toFixed(1) ?? "–" },
    plain("Effective size", (row) => row.effective_size),
    { title: "Outliers", key: (row) => row.outliers, show: (row) => row.outliers?.toFixed(Number(repeated)) ?? "–" },
    rows.length > 1 && { title: "Behind the best", key: (row) => row.difference_from_best, show: (row) => (row.best ? "best" : withInterval(row, "difference_from_best")) },
    { title: "Diverged", key: (row) => row.diverged_share, show: (row) => (row.succeeded ? diverged(row) : "–") },
    { title: "Failed", key: (row) => row.failed || null, show: (row) => String(row.failed) },
  ];
  return columns.filter((column) => column && rows.some((row) => column.key(row) != null));
}

// Each to two digits of its std. Over repeats, a number is their mean.
export function estimates(rows) {
  const lines = rows.flatMap((row) => Object.entries(row.estimates ?? {}).map(([name, estimate]) => ({ row, name, ...estimate })));
  const digits = ({ mean, std }) => Math.min(Math.max(Math.floor(Math.log10(Math.abs(mean) / std)) + 3 || 3, 3), 15);
  const precise = (line, value) => value?.toPrecision(digits(line)) ?? "–";
  return lines.length > 0 && [h("h2", "Estimates"), table([
    rows.length > 1 && { title: "Case", wraps: true, show: ({ row }) => [row.label, settings(row.parameters)].filter(Boolean).join(", ") },
    { title: "Parameter", key: (line) => line.name, show: (line) => line.name },
    { title: "Mean", show: (line) => precise(line, line.mean) },
    { title: "Std", show: (line) => number(line.std, 2) },
    { title: "95% interval", show: (line) => line.interval?.map((end) => precise(line, end)).join(" to ") ?? "–" },
  ].filter(Boolean), lines)];
}

export function comparisonTable(checks) {
  return table([
    { title: "Claim", wraps: true, show: (check) => check.claim },
    { title: "Published", show: (check) => shown(check.published) },
    { title: "Obtained", show: (check) => number(check.obtained) },
    { title: "Detail", wraps: true, show: (check) => check.detail },
    { title: "Verdict", key: (check) => check.verdict, show: (check) => badge(check.verdict) },
  ], checks);
}
