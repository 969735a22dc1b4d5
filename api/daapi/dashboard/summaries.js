// A study's summary, a page at a time if it is long.

import { api } from "./api.js";
import { action, h, notify } from "./dom.js";
import { shownColumns } from "./tables.js";

const ROWS_A_PAGE = 1000;

// `order` is the state of its table, and `redraw` loads and shows the summary again.
export function summaryPages(path, { rank_by, best_over }, points, order, redraw, signal) {
  const best = rank_by === "log_likelihood" ? `-${rank_by}` : rank_by;
  let [first, sort] = [0, undefined];
  const ask = () => api(`${path}/summary`, { params: { column: shownColumns(rank_by), limit: ROWS_A_PAGE, cursor: first, sort }, signal });
  function turn(to, by = sort) {
    [first, sort] = [to, by];
    return redraw();
  }
  async function load() {
    if (points > ROWS_A_PAGE && !best_over.length) sort ??= best;
    const page = await ask();
    if (page.total_rows > ROWS_A_PAGE) order.fetch = (by) => turn(0, by).catch((error) => notify(error.message));
    return page;
  }
  function pager({ rows, next, total_rows }) {
    const range = `Rows ${(first + 1).toLocaleString()} to ${(first + rows.length).toLocaleString()} of ${total_rows.toLocaleString()}`;
    return total_rows > rows.length && h("div.bar",
      h("span.muted", `${range}${sort === best ? ", the best first" : ""}. The hints and estimates are of these rows. The CSV has all.`),
      first > 0 && action("Earlier rows", () => turn(first - ROWS_A_PAGE)),
      next && action("Later rows", () => turn(Number(next))));
  }
  return { load, pager };
}
