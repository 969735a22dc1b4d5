// A run's chain: the runs that continue one another, and the controls that add one more.

import { api, post, upload } from "./api.js";
import { fill, go, h, plural, statusOf, when } from "./dom.js";
import { table } from "./tables.js";

const MOST_LISTED = 8;

export async function chainOf(run, signal) {
  return (await api(`runs/${run.id}/chain`, { signal })).items;
}

function cyclesOf({ first_cycle: first, last_cycle: last, summary }) {
  if (!summary) return "";
  if (first == null) return "nothing new";
  return first === last ? `${first}` : `${first} to ${last}`;
}

function listing(chain, run) {
  const name = (one) => {
    const text = `Part ${chain.indexOf(one) + 1}`;
    return one.id === run.id ? h("b", `${text} (this page)`) : h("a", { href: `#/experiments/${one.experiment}` }, text);
  };
  const columns = [
    { title: "Part", show: name },
    { title: "Cycles", show: cyclesOf },
    { title: "Status", show: statusOf },
    { title: "Ended", show: (one) => one.finished_at && when(one.finished_at) },
    { title: "Old rows", show: (one) => one.summary?.resume?.old_rows_changed && "changed" },
  ].filter((column) => chain.some((one) => column.show(one)));
  const parts = table(columns, chain.toReversed());
  return chain.length <= MOST_LISTED ? parts : h("details", h("summary", `All ${chain.length} parts`), parts);
}

// `changesOf` gives the keys that change. A refusal stays beside what was entered.
function continuing(latest, changesOf, ...controls) {
  const outcome = h("div", { role: "status" });
  let isBusy = false;
  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    fill(outcome, h("p.muted", "Checking…"));
    try {
      go(`experiments/${(await post(`runs/${latest.id}/continue`, JSON.stringify(await changesOf()))).id}`);
    } catch (error) {
      fill(outcome, h("p.error", error.message));
    } finally {
      isBusy = false;
    }
  }
  return [h("form.bar", { onsubmit }, controls), outcome];
}

function addData(latest) {
  const file = h("input", { type: "file", required: true });
  const changes = async () => ({ observations: { dataset: (await upload(file.files[0], true)).id } });
  return [
    continuing(latest, changes, h("label", "New observations ", file), h("button.primary", "Add data")),
    h("p.muted.small", "The file may hold every row, or only the new ones. It is read as the earlier one was."),
  ];
}

function runOn(latest, usual) {
  const cycles = h("input", { type: "number", min: 1, step: 1, required: true, value: usual });
  return continuing(latest, () => ({ cycles: Number(cycles.value) }), h("label", "More cycles ", cycles), h("button.primary", "Run on"));
}

// `spec` is the run's own. Nothing is shown for a lone run that cannot go on.
export function chainCard(chain, run, spec) {
  const [latest, isLong] = [chain.at(-1), chain.length > 1];
  if (run.summary?.sampler) return h("p.muted.small", "mcmc fits all the data at once. When the file has grown, fit it again.");
  if (!isLong && !latest.has_state) return null;
  const isGiven = spec.observations.dataset != null || spec.observations.values != null;
  const place = chain.findIndex((one) => one.id === run.id) + 1;
  return h("section.card.spaced", { "data-chain": true },
    h("h2", isLong ? `A chain of ${plural(chain.length, "part")}` : "Continue"),
    isLong && h("p.muted", `The scores above are those of part ${place}. The figures join all the parts, and end with the latest forecast.`),
    isLong && listing(chain, run),
    latest.has_state && [
      latest.id !== run.id && h("p.muted.small", `This goes on from part ${chain.length}, the latest.`),
      isGiven ? addData(latest) : runOn(latest, spec.cycles),
    ]);
}
