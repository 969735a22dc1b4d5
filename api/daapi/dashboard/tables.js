// Tables. A column is {title, show(row), key(row)}; one with a key can be sorted by.

import { action, badge, breakable, fill, h, number } from "./dom.js";

const ROWS_AT_ONCE = 200;
const SCORES = { rmse_analysis: "Analysis RMSE", rmse_background: "Background RMSE", rmse_window_end: "RMSE at window end", rmse_trajectory: "RMSE, every step", crps: "CRPS", log_likelihood: "Log-likelihood", innovation_rms: "Innovation RMS", withheld_rms: "RMS at the withheld" };

// `state` keeps the order and length when the table is made again with newer rows. If the rows are
// one page of many, `state.fetch(sort)` has the server sort them all, by a column's `field`.
export function table(columns, rows, state = {}) {
  const body = h("tbody");
  const more = action("Show more rows", () => draw((state.length += ROWS_AT_ONCE)), ".quiet");
  const footer = h("p.empty", more);
  const heads = columns.map((column) => {
    const onclick = () => {
      state.sign = state.by === column.title ? -state.sign : 1;
      state.by = column.title;
      if (state.fetch) state.fetch(`${state.sign < 0 ? "-" : ""}${column.field}`);
      else draw();
    };
    return h("th", { scope: "col" }, (state.fetch ? column.field : column.key) ? h("button", { type: "button", onclick }, breakable(column.title)) : column.title || h("span.unseen", column.hidden));
  });
  function draw() {
    const key = columns.find((column) => column.title === state.by)?.key;
    const order = (a, b) => (a == null) - (b == null) || state.sign * ((a > b) - (a < b));
    const sorted = key && !state.fetch ? rows.toSorted((a, b) => order(key(a), key(b))) : rows;
    heads.forEach((head, i) => (head.ariaSort = columns[i].title !== state.by ? null : state.sign > 0 ? "ascending" : "descending"));
    const cell = (row) => (column) => h(column.wraps ? "td" : "td.tight", [column.show(row)]);
    fill(body, sorted.slice(0, state.length).map((row) => h("tr", columns.map(cell(row)))));
    footer.hidden = rows.length <= state.length;
  }
  state.length ??= ROWS_AT_ONCE;
  draw();
  return h("div.card.table", { tabindex: 0, role: "group", "aria-label": columns.map((column) => column.title).filter(Boolean).slice(0, 3).join(", ") }, h("table", h("thead", h("tr", heads)), body), footer);
}

// Links to the pages either side. The address keeps the cursors that lead back.
export function pager(route, query, next, things) {
  const trail = [...query.getAll("newer"), ...query.getAll("cursor")];
  const link = (cursors, label) => {
    const kept = [...query].filter(([key]) => key !== "cursor" && key !== "newer");
    const paging = cursors.map((cursor, k) => [k === cursors.length - 1 ? "cursor" : "newer", cursor]);
    return h("a", { href: `#/${route}?${new URLSearchParams([...kept, ...paging])}` }, `${label} ${things}`);
  };
  return h("div.bar", trail.length > 0 && link(trail.slice(0, -1), "Newer"), next && link([...trail, next], "Older"));
}

// Of lines of text, the first of which is the header.
export const textTable = ([heads, ...lines]) => table(heads.map((title, k) => ({ title, show: (line) => line[k] })), lines);

const shown = (value) => (value == null ? "" : typeof value === "string" ? value : JSON.stringify(value));
const short = (path) => path.replace(/^method\./, "");
export const settings = (parameters) => Object.entries(parameters).map(([path, value]) => `${short(path)} = ${shown(value)}`).join(", ");

function withInterval(row, name) {
  if (row[name] == null) return row.overflowed ? "overflow" : "–";
  const ends = row[`${name}_ci`];
  const half = ends ? (ends[1] - ends[0]) / 2 : 2 * (row[`${name}_se`] ?? 0);
  return [name === "log_likelihood" ? row[name].toFixed(1) : number(row[name]), half > 0 && h("span.muted", ` ± ${number(half, 2)}`)];
}

export const score = (name, title = SCORES[name]) => ({ title, field: name, key: (row) => row[name], show: (row) => withInterval(row, name) });
const plain = (title, key, field) => ({ title, key, field, show: (row) => number(key(row)) });

export const percent = (share) => (share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

function behind(row) {
  if (!row.rivals) return "–";
  if (row.best) return row.tied ? "tie" : "best";
  return [row.tied && "tie: ", withInterval(row, "difference_from_best")];
}

// What its swept values do not say already
const problem = (row) => (row.problem ?? "").split(", ").filter((part) => !(part.split("=")[0] in row.parameters)).join(", ") || null;
const tuned = ({ tuned, tuning }) => (tuned ? settings(tuned) : tuning && "not chosen");

// The columns of the summary that the pages show
export const shownColumns = (rankBy) => [
  ...[...new Set([rankBy, "rmse_analysis", "rmse_trajectory"])].flatMap((name) => [name, `${name}_ci`, `${name}_se`]),
  `${rankBy}_median`, "rmse_background", "spread_analysis", "innovation", "log_likelihood", "effective_size", "outliers", "unconverged_share",
  "difference_from_best", "difference_from_best_ci", "rivals", "best", "tied", "group", "problem", "settings", "chosen_by", "tuned", "tuning",
  "diverged", "diverged_count", "diverged_share", "diverged_cycle", "diverged_repeat", "overflowed", "repeats", "succeeded", "failed",
  "estimates", "start", "advice", "withheld_rms", "observation_impact.estimated", "denial", "dfs", "lyapunov.dimension",
];

// The score comes first, so that a narrow screen shows it.
export function summaryColumns(rows, rankBy) {
  const paths = [...new Set(rows.flatMap((row) => Object.keys(row.parameters)))];
  const swept = paths.map((path) => ({ title: short(path), field: path, key: (row) => row.parameters[path], show: (row) => shown(row.parameters[path]) }));
  const repeated = rows.some((row) => row.repeats > 1);
  const diverged = (row) => (row.succeeded > 1 ? `${row.diverged_count} of ${row.succeeded}` : row.diverged ? `from cycle ${row.diverged_cycle}` : "no");
  const columns = [
    score(rankBy),
    { title: "Group", wraps: true, key: (row) => row.group, show: (row) => row.group },
    ...(paths.length > 3 ? [{ title: "Settings", wraps: true, key: (row) => settings(row.parameters), show: (row) => settings(row.parameters) }] : swept),
    { title: "Lost by denial", key: (row) => row.denial?.loss, show: ({ denial }) => (denial ? score("loss").show(denial) : "–") },
    rows.length > 1 && { title: "Behind the best", field: "difference_from_best", key: (row) => (row.rivals ? row.difference_from_best : null), show: behind },
    { title: "Problem", wraps: true, key: problem, show: problem },
    { title: "Tuned", key: tuned, show: (row) => tuned(row)?.split(", ").map((line) => h("div", line)) },
    { title: "Unconverged", key: (row) => row.unconverged_share || null, show: (row) => (row.unconverged_share ? percent(row.unconverged_share) : "–") },
    rankBy !== "rmse_analysis" && score("rmse_analysis"),
    repeated && plain("Median", (row) => row[`${rankBy}_median`], `${rankBy}_median`),
    rankBy !== "rmse_background" && plain(SCORES.rmse_background, (row) => row.rmse_background, "rmse_background"),
    rankBy !== "rmse_trajectory" && score("rmse_trajectory"),
    plain("Spread", (row) => row.spread_analysis, "spread_analysis"),
    rankBy !== "innovation_rms" && plain("Innovation RMS", (row) => (row.rmse_analysis == null ? row.innovation?.rms : null)),
    rankBy !== "log_likelihood" && { title: "Log-likelihood", field: "log_likelihood", key: (row) => row.log_likelihood, show: (row) => row.log_likelihood?.toFixed(1) ?? "–" },
    rankBy !== "withheld_rms" && plain(SCORES.withheld_rms, (row) => row.withheld_rms ?? row.withheld?.rms),
    plain("Impact", (row) => row["observation_impact.estimated"]),
    plain("DFS", (row) => row.dfs),
    plain("Lyapunov dimension", (row) => row["lyapunov.dimension"]),
    plain("Effective size", (row) => row.effective_size),
    { title: "Outliers", key: (row) => row.outliers, show: (row) => row.outliers?.toFixed(Number(repeated)) ?? "–" },
    { title: "Diverged", field: "diverged_share", key: (row) => row.diverged_share, show: (row) => (row.succeeded ? diverged(row) : "–") },
    { title: "Failed", field: "failed", key: (row) => row.failed || null, show: (row) => String(row.failed) },
    { title: "Method settings", key: (row) => (row.settings && settings(row.settings)) || null, show: (row) => Object.entries(row.settings ?? {}).map(([path, value]) => h("div", settings({ [path]: value }))) },
  ];
  return columns.filter((column) => column && rows.some((row) => column.key(row) != null));
}

// Each to two digits of its std. Over repeats, a number is their mean.
export function estimates(rows, nameOf = (row) => row.label) {
  const linesOf = (row, key, suffix) => Object.entries(row[key] ?? {}).map(([name, estimate]) => ({ row, name: name + suffix, ...estimate }));
  const lines = rows.flatMap((row) => [...linesOf(row, "estimates", ""), ...linesOf(row, "start", " at the start")]);
  const isSampled = lines.some((line) => line.r_hat);
  const digits = ({ mean, std }) => Math.min(Math.max(Math.floor(Math.log10(Math.abs(mean) / std)) + 3 || 3, 3), 15);
  const precise = (line, value) => value?.toPrecision(digits(line)) ?? "–";
  return lines.length > 0 && [h("h2", "Estimates"), table([
    rows.length > 1 && { title: "Case", wraps: true, show: ({ row }) => [nameOf(row), " ", settings(row.parameters)] },
    { title: "Parameter", key: (line) => line.name, show: (line) => line.name },
    { title: "Mean", show: (line) => precise(line, line.mean) },
    { title: "Std", show: (line) => number(line.std, 2) },
    { title: "95% interval", show: (line) => line.interval?.map((end) => precise(line, end)).join(" to ") ?? "–" },
    isSampled && { title: "R-hat", show: (line) => line.r_hat?.toFixed(3) ?? "–" },
    isSampled && { title: "Effective draws", show: (line) => line.ess?.toFixed(0) ?? "–" },
  ].filter(Boolean), lines)];
}

export function comparisonTable(checks) {
  const causes = [...new Set(checks.map((check) => check.cause).filter(Boolean))];
  const end = (check) => (value) => (check.is_order ? `${value > 0 ? "+" : ""}${number(value, 2)}` : number(value));
  return [table([
    { title: "Claim", wraps: true, show: (check) => check.claim },
    { title: "Verdict", key: (check) => check.verdict, show: (check) => [badge(check.verdict), check.cause && ` (${causes.indexOf(check.cause) + 1})`] },
    { title: "Published", show: (check) => shown(check.published) },
    { title: "Obtained", show: (check) => [number(check.obtained), check.unconverged && h("span.muted", ` ${percent(check.unconverged)} unconverged`)] },
    { title: "95% interval", show: (check) => check.interval?.map(end(check)).join(" to ") ?? "–" },
    { title: "Detail", wraps: true, show: (check) => check.detail },
  ], checks), causes.length > 0 && h("ol.sentences", causes.map((cause) => h("li", cause)))];
}
