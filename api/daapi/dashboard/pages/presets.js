// The gallery of ready-made experiments, paper by paper.

import { api, post } from "../api.js";
import { action, fill, go, h } from "../dom.js";

export async function startPreset(name, size = "quick") {
  go(`experiments/${(await post(`presets/${name}/experiments`, null, { size })).id}`);
}

function card({ name, title, description, has_full_size }) {
  return h("article.card", { "data-preset": name }, h("h3", title), h("p.muted", description),
    h("div.bar",
      action("Run", () => startPreset(name), ".primary"),
      has_full_size && action("Run at full size", () => startPreset(name, "full")),
      h("a.button", { href: `#/new?preset=${name}` }, "Edit")));
}

export default async function ({ page, signal }) {
  const { items } = await api("presets", { signal });
  const papers = Map.groupBy(items, (preset) => preset.citation);
  fill(page,
    h("h1", "Presets"),
    h("p.muted", "Most run within a minute, and set what they obtain beside what was published. The full size takes longer."),
    [...papers].map(([citation, presets]) => [h("h2", citation), h("div.gallery", presets.map(card))]));
}
