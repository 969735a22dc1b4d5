// Plotly, loaded once, and in the system's colours.

import { h } from "./dom.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const LIGHTER = {
  "#111111": "#f0f0f0", "#ececec": "#2e3642", "#666666": "#a3adb9", "#0072B2": "#56B4E9", "#D55E00": "#ff8c42",
  "#009E73": "#2fd0a2", "#332288": "#9d8df1", "#117733": "#5fc37f", "#882255": "#e57fb3", "#661100": "#d98b73",
  "rgba(0, 114, 178, 0.2)": "rgba(86, 180, 233, 0.28)", "rgba(0, 114, 178, 0.45)": "rgba(86, 180, 233, 0.6)",
  "rgba(0, 0, 0, 0.06)": "rgba(255, 255, 255, 0.1)",
};
export const isTouched = matchMedia("(pointer: coarse), (max-width: 52rem)");
const plots = new Set();
let loading;

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The plotting library did not load."));
    };
    document.head.append(h("script", { src: "libraries/plotly.min.js", onload: resolve, onerror }));
  });
  return loading;
}

function darkened(figure) {
  const { data, layout } = JSON.parse(JSON.stringify(figure), (key, value) => (/color$/.test(key) ? (LIGHTER[value] ?? value) : value));
  const paper = getComputedStyle(document.body).getPropertyValue("--paper");
  for (const axis of axesOf(layout)) layout[axis].linecolor = LIGHTER["#666666"];
  return { data, layout: { ...layout, paper_bgcolor: paper, plot_bgcolor: paper, font: { ...layout.font, color: "#dfe5ec" } } };
}

// Plotly neither wraps a title nor makes room for a legend of many rows.
function fit({ data, layout }, width) {
  const letters = Math.floor(width / 8);
  if (width && layout.title.text.length > letters) {
    const lines = layout.title.text.match(new RegExp(`\\S.{0,${letters}}(?=\\s|$)|\\S+`, "g"));
    layout.title = { ...layout.title, text: lines.join("<br>"), pad: { t: 20 } };
    layout.margin.t += 20 * (lines.length - 1);
    layout.height += 20 * (lines.length - 1);
  }
  const names = data.filter((trace) => trace.name && trace.showlegend !== false && layout.showlegend !== false).map((trace) => trace.name.split("<br>"));
  const across = Math.max(Math.floor(width / (50 + 7 * Math.max(0, ...names.flat().map((line) => line.length)))), 1);
  const rows = Math.ceil(names.length / across) * Math.max(1, ...names.map((lines) => lines.length));
  layout.height += width ? 19 * Math.max(rows - 2, 0) : 0;
  layout.legend = { ...layout.legend, maxheight: 0.5 };
  // With margins that suffice, Plotly need not draw thousands of points twice.
  if (layout.meta?.cycles) Object.assign(layout.margin, { l: 70, r: 28, b: 62 + 19 * Math.min(rows, 3) });
}

// Hints and forms count cycles, so those stand above an axis of model time.
function addCycles({ data, layout }, width) {
  const { origin, length, span } = layout.meta.cycles;
  const [first, last] = layout.xaxis.range?.map((time) => (time - origin) / length) ?? span;
  const rough = Math.max((last - first) / Math.max(width / 130, 3), 1);
  const step = [1, 2, 5, 10].map((lead) => lead * 10 ** Math.floor(Math.log10(rough))).find((one) => one >= rough);
  const cycles = Array.from({ length: 14 }, (_, k) => (Math.ceil(Math.max(first, 1) / step) + k) * step);
  const ticks = { tickvals: cycles.map((cycle) => origin + cycle * length), ticktext: cycles.map((cycle) => `cycle ${cycle}`) };
  layout[CYCLE_AXIS] = { overlaying: "x", matches: "x", side: "top", anchor: "y", showgrid: false, zeroline: false, ticks: "outside", tickfont: { size: 10 }, ...ticks };
  layout.margin.t += 16;
  data.push({ x: [null], y: [null], xaxis: "x99", showlegend: false, hoverinfo: "skip" });
}

const CYCLE_AXIS = "xaxis99";
const axesOf = (layout) => Object.keys(layout).filter((key) => /^[xy]axis/.test(key) && key !== CYCLE_AXIS);
const keyOf = (trace) => trace.legendgroup ?? trace.name;
export const asNumber = (x) => (typeof x === "string" ? Date.parse(`${x.replace(" ", "T")}${x.length > 10 ? "" : "T00:00"}Z`) : x);

// A figure, and how its reader looks at it. That view outlasts new data, and goes into every download.
export class Plot extends EventTarget {
  element = h("div");
  ranges = {};
  hidden = new Set();
  camera = null;
  isUnlocked = false; // on a phone, where a drag otherwise scrolls the page

  constructor(name) {
    super();
    this.name = name;
  }

  get isZoomed() {
    return Object.keys(this.ranges).length > 0;
  }

  // A copy, as Plotly writes into what it is given.
  viewed() {
    const figure = structuredClone(this.figure);
    const [{ data, layout }, width] = [figure, this.element.clientWidth];
    for (const [axis, range] of Object.entries(this.ranges).filter(([key]) => layout[key])) {
      Object.assign(layout[axis], { range: [...range], autorange: false });
      if (layout[axis].type === "log" && Math.abs(range[1] - range[0]) < 0.7) delete layout[axis].dtick;
    }
    for (const trace of data.filter((one) => this.hidden.has(keyOf(one)))) trace.visible = "legendonly";
    if (this.camera) layout.scene.camera = this.camera;
    fit(figure, width);
    if (layout.meta?.cycles) addCycles(figure, width);
    return figure;
  }

  async draw(figure = this.figure) {
    this.figure = figure;
    await loadPlotly();
    if (!this.element.isConnected) return;
    const { data, layout } = dark.matches ? darkened(this.viewed()) : this.viewed();
    const isLocked = isTouched.matches && !this.isUnlocked;
    if (isLocked) layout.dragmode = false;
    this.element.classList.toggle("locked", isLocked);
    this.element.style.height = `${layout.height}px`;
    const config = { responsive: true, displaylogo: false, showSendToCloud: false, doubleClick: "autosize", modeBarButtonsToRemove: ["toImage"] };
    const isNew = !plots.has(this);
    plots.add(this);
    await Plotly.react(this.element, data, layout, config);
    if (isNew) this.listen();
  }

  listen() {
    const { element } = this;
    element.on("plotly_click", (detail) => this.dispatchEvent(new CustomEvent("pick", { detail })));
    element.on("plotly_restyle", () => (this.hidden = new Set(element.data.filter((trace) => trace.visible === "legendonly").map(keyOf))));
    element.on("plotly_relayout", (change) => {
      const keys = Object.keys(change);
      this.camera = change["scene.camera"] ?? this.camera;
      if (keys.some((key) => key.endsWith("autorange"))) return this.look({});
      const moved = axesOf(element.layout).filter((axis) => keys.some((key) => key.replace(CYCLE_AXIS, "xaxis").startsWith(`${axis}.range`)));
      if (moved.length) this.look({ ...this.ranges, ...Object.fromEntries(moved.map((axis) => [axis, [...element.layout[axis].range]])) });
    });
  }

  async look(ranges) {
    this.ranges = ranges;
    await this.draw();
    this.dispatchEvent(new Event("zoom"));
  }

  // On white paper, whatever the theme.
  saveSvg() {
    const figure = this.viewed();
    return Plotly.downloadImage(figure, { format: "svg", filename: this.name, width: this.element.clientWidth, height: figure.layout.height });
  }

  // What the server needs to print the same.
  get view() {
    const { data, layout } = this.figure;
    const ranges = axesOf(layout).map((axis) => [axis, this.ranges[axis] ?? layout[axis].range]).filter(([, range]) => range);
    return {
      range: ranges.map(([axis, range]) => [axis, ...range.map(asNumber)].join()),
      hidden: data.flatMap((trace, number) => (this.hidden.has(keyOf(trace)) ? [number] : [])),
      eye: this.camera && ["x", "y", "z"].map((key) => this.camera.eye[key]).join(),
    };
  }
}

// Frees those that have left the page.
export function sweep() {
  for (const plot of [...plots].filter((one) => !one.element.isConnected)) {
    Plotly.purge(plot.element);
    plots.delete(plot);
  }
}

for (const query of [dark, isTouched]) query.addEventListener("change", () => plots.forEach((plot) => plot.draw()));
