// The launches of a run whose model is a program: each member, with its time and its log.

import { api } from "./api.js";
import { badge, duration, fill, h, isActive, number } from "./dom.js";

const MOST_SHOWN = 200;

function logOf({ problem, stdout, stderr, folder, worker, tries }) {
  const stream = (title, text) => text.trim() && [h("p.muted.small", `The end of its ${title}:`), h("pre", { tabindex: 0 }, text)];
  return [
    problem && h("p.error", `${tries > 1 ? "It failed twice" : "It failed"}: ${problem}.`),
    !problem && tries > 1 && h("p.hint", "It failed once, and was launched again."),
    worker && h("p.muted.small", `On the worker ${worker}.`, folder && [" Its folder is kept there in ", h("code", folder), "."]),
    stream("standard error", stderr) || null,
    stream("standard output", stdout) || null,
    !(stdout + stderr).trim() && h("p.muted.small", "It has printed nothing."),
  ];
}

const nameOf = ({ member }) => (member < 0 ? "The truth" : `Member ${member}`);
const spanOf = ({ start, end }) => `model time ${+start.toPrecision(8)} to ${+end.toPrecision(8)}`;

// Rows are kept from one look to the next, so that an open log stays open and keeps the focus.
function rowList(describe) {
  const [element, rows] = [h("div.launches"), new Map()];
  function show(launches, keyOf) {
    const shown = launches.slice(0, MOST_SHOWN).map((launch) => {
      const key = keyOf(launch);
      if (!rows.has(key)) rows.set(key, h("details", h("summary"), h("div")));
      const row = rows.get(key);
      fill(row.firstChild, h("span", describe(launch)), " ", badge(launch.status), launch.seconds != null && h("span.muted", ` ${number(launch.seconds, 2)} s`));
      const logs = JSON.stringify({ ...launch, seconds: 0 });
      if (row.dataset.logs !== (row.dataset.logs = logs)) fill(row.lastChild, logOf(launch));
      return row;
    });
    if (shown.length !== element.children.length || shown.some((row, i) => row !== element.children[i])) fill(element, shown);
  }
  return { element, show };
}

export function launchesCard(signal) {
  const [headline, failuresTitle] = [h("p.muted"), h("h3", "Given up earlier")];
  const [latest, failures] = [rowList(nameOf), rowList((launch) => `${nameOf(launch)}, ${spanOf(launch)}`)];
  const element = h("section.card.spaced", { hidden: true }, h("h2", "Launches"), headline, latest.element, failuresTitle, failures.element);

  async function show(run) {
    element.hidden ||= !run?.has_launches;
    if (!run?.has_launches) return;
    const { items, earlier_failures, done, total, seconds_left } = await api(`runs/${run.id}/launches`, { signal });
    const counts = ["waiting", "running", "done", "failed"].map((status) => [items.filter((one) => one.status === status).length, status]);
    const ended = items.some((one) => one.status === "failed") ? "ended" : "done";
    fill(headline, `${done.toLocaleString()} of ${total.toLocaleString()} ${ended}`, isActive(run) && seconds_left != null && `, ${duration(seconds_left)} left`, ". ",
      items.length > 0 && `The latest forecast is of ${spanOf(items[0])}: ${counts.filter(([count]) => count).map((pair) => pair.join(" ")).join(", ")}.`,
      items.length > MOST_SHOWN && ` The first ${MOST_SHOWN} are listed, beginning with any that failed.`,
      run.activity && h("span.error", ` ${run.activity}`));
    const failedFirst = (a, b) => (b.status === "failed") - (a.status === "failed");
    latest.show(items.length > MOST_SHOWN ? items.toSorted(failedFirst) : items, ({ member }) => member);
    failures.show(earlier_failures, ({ member, start, cycle }) => `${member} ${start} ${cycle}`);
    [element.hidden, failuresTitle.hidden] = [false, earlier_failures.length === 0];
  }
  return { element, show };
}
