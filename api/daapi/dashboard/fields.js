// Labelled fields, and errors beside them.

import { action, fill, h, prose } from "./dom.js";
import { covers } from "./values.js";

export const option = (value, chosen, label = value) => h("option", { value, selected: value === chosen }, label);

// `path` is the key of the specification whose errors belong here.
export function field(path, label, help, control, id = path) {
  const isGroup = control.matches(".choices");
  const first = control.matches("input, select, textarea, .choices") ? control : control.querySelector("input, select");
  first.id = id;
  first.setAttribute("aria-describedby", `${id}-error ${id}-note ${id}-help`);
  if (isGroup) Object.assign(first, { role: "group", ariaLabel: label });
  return h(control.matches("textarea, .choices") ? "div.field.whole" : "div.field", { "data-path": path, "data-label": label },
    h(isGroup ? "span" : "label", { for: !isGroup && id }, label), control,
    h("p.error", { id: `${id}-error` }), h("p.note", { id: `${id}-note` }), h("p.muted", { id: `${id}-help` }, prose(help)));
}

export const errorsOf = (error) => (error.errors?.length ? error.errors : [{ field: "", message: error.message }]);
const inputIn = (place) => place.querySelector("input:not([hidden]), textarea") ?? place.querySelector("select");

function nameOf(place) {
  const row = place.parentElement.closest("[data-row]")?.dataset.row;
  return `“${place.dataset.label ?? place.dataset.path}”${row ? ` of ${row}` : ""}`;
}

// Returns what the status line should say.
export function showErrors(holder, errors) {
  for (const slot of holder.querySelectorAll("[data-path] > .error")) slot.textContent = "";
  for (const input of holder.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
  const places = [...holder.querySelectorAll("[data-path]")].sort((a, b) => a.dataset.path.length - b.dataset.path.length);
  const [marked, unplaced] = [new Set(), []];
  for (const { field, message } of errors) {
    const place = places.findLast(({ dataset }) => covers(dataset.path, field));
    const rest = place ? field.slice(place.dataset.path.length + 1) : field;
    const words = prose(`${rest}${rest && ": "}${message.replace(/\.$/, "")}. `);
    if (!place) unplaced.push(h("p.error", words));
    else marked.add(place);
    place?.querySelector(":scope > .error").append(...words);
    if (place?.matches(".field")) inputIn(place).ariaInvalid = "true";
  }
  const links = [...marked].slice(0, 3).map((place, i) => [i > 0 && ", ", action(nameOf(place), () => inputIn(place)?.focus(), ".quiet")]);
  return [unplaced, marked.size > 0 && h("p.error", "Please fill in or correct ", links, marked.size > 3 && `, and ${marked.size - 3} more`, ".")];
}

export const showNote = (one, text) => fill(one.querySelector(":scope > .note"), text);

// Calls `perform` once typing has paused.
export function debounced(perform, signal) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || perform(), 300);
  };
}
