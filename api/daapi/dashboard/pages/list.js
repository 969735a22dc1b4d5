// All experiments, kept up to date.

import { api, poll } from "../api.js";
import { action, fill, go, h, notify, statusOf, statusWord, when } from "../dom.js";
import { drafts } from "../drafts.js";
import { pager, table } from "../tables.js";
import { startPreset } from "./presets.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];

function welcome() {
  return h("div.card.empty",
    h("h2", "No experiments yet"),
    h("p.muted", "Watch a filter track a chaotic system, reproduce a paper, or set up your own."),
    action("Run a first example", () => startPreset("first_look"), ".primary"), " ",
    h("a.button", { href: "#/fit" }, "Fit my data"), " ",
    h("a.button", { href: "#/presets" }, "Browse the presets"));
}

export default async function ({ page, query, signal, user }) {
  const chosen = new Set(drafts.get("ticks"));
  const results = h("div");
  let shown, asked = 0;
  const compare = action("Compare", () => go(`compare?${new URLSearchParams([...chosen].map((id) => ["experiment", id]))}`));
  compare.title = "Tick two or more experiments";
  const clear = action("", () => {
    chosen.clear();
    for (const box of results.querySelectorAll("input")) box.checked = false;
    keepTicks();
  }, ".quiet");
  function keepTicks() {
    drafts.set("ticks", [...chosen]);
    compare.disabled = chosen.size < 2;
    Object.assign(clear, { hidden: !chosen.size, textContent: `Untick all ${chosen.size}` });
  }
  keepTicks();

  const tick = (item) => h("input", {
    type: "checkbox", id: `tick-${item.id}`, checked: chosen.has(item.id), "aria-label": `Compare ${item.label}`,
    onchange: ({ target }) => {
      chosen[target.checked ? "add" : "delete"](item.id);
      keepTicks();
    },
  });
  const columns = [
    { title: "", hidden: "Compare", show: tick },
    { title: "Name", wraps: true, show: (item) => [h("a.name", { id: `open-${item.id}`, href: `#/experiments/${item.id}` }, item.label), item.continues && h("span.muted", " (continued)")] },
    { title: "Status", show: statusOf },
    { title: "Model", show: (item) => item.models.join(", ") },
    { title: "Methods", wraps: true, show: (item) => item.methods.join(", ") },
    { title: "Runs", show: (item) => item.runs.total.toLocaleString() },
    { title: "Owner", show: (item) => item.owner },
    { title: "Created", show: (item) => when(item.created_at) },
  ];

  async function refresh() {
    const turn = ++asked;
    const params = Object.fromEntries(["text", "status", "owner", "cursor"].map((key) => [key, query.get(key)]));
    const found = await api("experiments", { params, signal });
    if (turn !== asked || shown === (shown = JSON.stringify([found, params]))) return;
    const focused = results.contains(document.activeElement) && document.activeElement.id;
    const { scrollTop = 0, scrollLeft = 0 } = results.firstChild ?? {};
    const nothing = query.size ? h("div.card.empty.muted", "No experiment matches.") : welcome();
    fill(results, found.items.length ? table(columns, found.items) : nothing, pager("", query, found.next, "experiments"));
    results.firstChild.scrollTo(scrollLeft, scrollTop);
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  }

  const filter = (key, read) => ({ target }) => {
    if (read(target)) query.set(key, read(target));
    else query.delete(key);
    for (const paging of ["cursor", "newer"]) query.delete(paging);
    history.replaceState(null, "", `#/${query.size ? "?" : ""}${query}`);
    refresh().catch((error) => signal.aborted || notify(error.message));
  };
  await refresh();
  fill(page,
    h("div.bar", h("h1", "Experiments"), h("a.button.primary", { href: "#/new" }, "New experiment")),
    h("div.bar",
      h("input.grow", { type: "search", placeholder: "Search by name, method, model or owner", "aria-label": "Search", maxlength: 200, value: query.get("text"), oninput: filter("text", (box) => box.value) }),
      h("select", { "aria-label": "Status", onchange: filter("status", (box) => box.value) },
        h("option", { value: "" }, "any status"), STATUSES.map((status) => h("option", { value: status, selected: status === query.get("status") }, statusWord(status)))),
      h("label", h("input", { type: "checkbox", checked: query.get("owner") === user.name, onchange: filter("owner", (box) => box.checked && user.name) }), " mine"),
      compare, clear),
    results);
  poll(signal, refresh, 1000);
}
