// A run, a cycle at a time. The server computes each again, so nothing more is stored.

import { api, download } from "../api.js";
import { fill, h, notify } from "../dom.js";
import { option } from "../fields.js";
import { card } from "../figures.js";
import { loadPlotly, sweep } from "../plots.js";
import { cycleRange } from "./run.js";

const MOST_FRAMES = 600;
const PAUSE = 350;

export default async function ({ page, id, query, signal }) {
  const run = await api(`runs/${id}`, { signal });
  if (!run.summary?.cycles) throw new Error("Only a run that has succeeded, and has cycles, can be stepped through.");
  const [start, last] = cycleRange(run);
  const within = (value) => Math.min(Math.max(Math.round(value) || start, start), last);
  const [frames, cards] = [new Map(), new Map()];
  const [stage, choosers, status] = [h("div.figures"), h("span.bar"), h("p.muted", { role: "status" })];
  let cycle = within(query.get("cycle")), variables = query.getAll("variable"), observation = null, followed = null;
  let playing = false, batch = 60, fetching = Promise.resolve(), turn = 0;

  const ask = (params) => api(`runs/${id}/cycles`, { params: { variable: variables, ...params }, signal });

  // One request at a time, and none for a frame that an earlier one has brought.
  function load(wanted, first = wanted) {
    fetching = fetching.catch(() => {}).then(async () => {
      if (frames.has(wanted) || wanted > last) return;
      const { items, variables: names, axes, note } = await ask({ first, count: 60 });
      if (frames.size > MOST_FRAMES) frames.clear();
      for (const item of items) frames.set(item.cycle, { ...item, note });
      if (first + items.length <= last) batch = items.length;
      if (!choosers.firstChild) drawChoosers(names, axes);
    });
    return fetching;
  }

  function drawChoosers(names, axes) {
    const usual = axes ? [names[0]] : [names[0], names.at(-1)];
    const onchange = async () => {
      await fetching.catch(() => {});
      variables = selects.map((select) => select.value);
      frames.clear();
      for (const { plot } of cards.values()) plot.ranges = {};
      show();
    };
    const selects = usual.map((name, k) => h("select", { onchange }, names.map((one) => option(one, variables[k] ?? name))));
    const labels = axes ? ["field "] : ["across ", "up "];
    fill(choosers, h("label", "covariance of ", picker), names.length > 1 && selects.map((select, k) => h("label", labels[k], select)));
  }

  async function drawAll(figures) {
    for (const { name, figure } of figures.filter(({ name }) => !cards.has(name))) {
      const print = (view) => download(`runs/${id}/cycles/${cycle}/${name}`, { ...view, observation, variable: variables });
      cards.set(name, card(name, figure, figure.layout.xaxis.title?.text === "grid cell", print));
      cards.get(name).plot.addEventListener("pick", ({ detail }) => choose(detail.points.find((point) => point.customdata != null)?.customdata ?? observation));
    }
    const elements = figures.map(({ name }) => cards.get(name).element);
    if (elements.length !== stage.children.length) {
      fill(stage, elements);
      for (const name of [...cards.keys()].filter((one) => !figures.some((item) => item.name === one))) cards.delete(name);
      sweep();
    }
    for (const { name, figure } of figures) await cards.get(name).plot.draw(figure);
  }

  // By name, as a moving network numbers its observations anew in each cycle. Those with a blank map come last.
  function listObservations({ observations: names, without_spread: blank }) {
    if (names[observation] !== followed) observation = names.includes(followed) ? names.indexOf(followed) : null;
    const options = Object.groupBy(names.keys(), (k) => (blank.includes(k) ? "blank" : "telling"));
    const listed = (numbers = []) => numbers.map((k) => option(k, observation, names[k]));
    fill(picker, option("", null, "no observation"), listed(options.telling), options.blank && h("optgroup", { label: "without spread" }, listed(options.blank)));
  }

  async function show(isBackward) {
    const own = ++turn;
    slider.value = number.value = cycle;
    history.replaceState(null, "", `#/steps/${id}?${new URLSearchParams([["cycle", cycle], ...variables.map((name) => ["variable", name])])}`);
    try {
      if (!frames.has(cycle)) {
        status.textContent = "Computing these cycles again…";
        await new Promise((resume) => setTimeout(resume, 120)); // until the slider rests
        if (own !== turn) return;
        const wanted = cycle;
        await Promise.all([load(wanted, isBackward ? Math.max(wanted - batch + 1, start) : wanted), load(wanted), loadPlotly()]);
      }
      if (own !== turn) return;
      const frame = frames.get(cycle);
      listObservations(frame);
      const more = observation == null ? [] : await ask({ first: cycle, observation }).then(
        ({ items }) => items[0].figures.filter(({ name }) => name.startsWith("covariance")),
        (error) => (notify(error.message), []));
      if (own !== turn) return;
      await drawAll(frame.figures.toSpliced(more.length % 2, 0, ...more)); // a pair of maps stays side by side
      const absent = followed && observation === null && `${followed} is not observed in this cycle.`;
      status.textContent = frame.note || absent || "Click an observation to see its covariance with the state.";
    } catch (error) {
      play(false);
      if (!signal.aborted) status.textContent = error.message;
    }
  }

  function goTo(wanted) {
    const isBackward = wanted === cycle - 1;
    cycle = within(wanted);
    notify(null);
    return show(isBackward);
  }

  function choose(number) {
    [observation, followed] = [number, frames.get(cycle)?.observations[number] ?? null];
    play(false);
    goTo(cycle);
  }

  async function play(wanted) {
    const session = (playing = wanted && {});
    player.textContent = playing ? "Pause" : "Play";
    while (playing && playing === session && !signal.aborted) {
      const ahead = [...Array(8).keys()].map((k) => cycle + 1 + k).find((one) => !frames.has(one));
      if (ahead) load(ahead).catch(() => {});
      await Promise.all([goTo(cycle < last ? cycle + 1 : start), new Promise((resume) => setTimeout(resume, PAUSE))]);
      if (cycle === last) play(false);
    }
  }

  const player = h("button.primary.player", { type: "button", onclick: () => void play(!playing) }, "Play");
  const slider = h("input.grow", { type: "range", min: start, max: last, "aria-label": "Cycle", oninput: () => goTo(+slider.value) });
  const number = h("input", { type: "number", min: start, max: last, "aria-label": "Cycle number", onchange: () => goTo(+number.value) });
  const picker = h("select", { onchange: () => choose(picker.value === "" ? null : +picker.value) });
  const step = (label, by) => h("button", { type: "button", onclick: () => goTo(cycle + by) }, label);
  fill(page,
    h("div.bar", h("h1", `Step through ${run.label}, repeat ${run.repeat}`), h("a.button", { href: `#/runs/${id}` }, "The whole run")),
    h("div.card.controls", h("div.bar", player, step("Back", -1), step("Next", 1), slider, number), choosers),
    status, stage);
  show();
}
