// A run's forecast, as a table.

import { api, download } from "./api.js";
import { action, fill, h } from "./dom.js";
import { textTable } from "./tables.js";

// Empty unless the run has kept one.
export function forecastSection(run, signal, title = "Forecast") {
  const element = h("section", { "data-forecast": run.id });
  const show = ({ table, note }) => fill(element,
    h("h2", title), textTable(table),
    h("div.bar", h("span.muted.small.grow", note), action("Forecast CSV", () => download(`runs/${run.id}/forecast`))));
  const explain = (error) => signal.aborted || fill(element, h("h2", title), h("p.muted", error.message));
  if (run.summary?.forecast && run.has_output) api(`runs/${run.id}/forecast/brief`, { signal }).then(show, explain);
  return element;
}
