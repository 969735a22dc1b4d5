// Labelled fields, and the server's errors beside them.

import { h } from "./dom.js";

export const option = (value, chosen, label = value) => h("option", { value, selected: value === chosen }, label);

// `path` is the key of the specification whose errors belong here.
export function field(path, label, help, control, id = path) {
  const isGroup = control.matches(".choices");
  const first = control.matches("input, select, textarea, .choices") ? control : control.querySelector("input, select");
  first.id = id;
  first.setAttribute("aria-describedby", `${id}-error ${id}-help`);
  if (isGroup) Object.assign(first, { role: "group", ariaLabel: label });
  return h(control.matches("textarea, .choices") ? "div.field.whole" : "div.field", { "data-path": path },
    h(isGroup ? "span" : "label", { for: !isGroup && id }, label), control,
    h("p.error", { id: `${id}-error` }), h("p.muted", { id: `${id}-help` }, help));
}

export const errorsOf = (error) => (error.errors?.length ? error.errors : [{ field: "", message: error.message }]);

// Returns what the status line should say.
export function showErrors(holder, errors) {
  for (const slot of holder.querySelectorAll("[data-path] > .error")) slot.textContent = "";
  for (const input of holder.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
  const places = [...holder.querySelectorAll("[data-path]")].sort((a, b) => a.dataset.path.length - b.dataset.path.length);
  return errors.map(({ field, message }) => {
    const place = places.findLast(({ dataset }) => `${field}.`.startsWith(`${dataset.path}.`));
    if (!place) return h("p.error", `${field}${field && ": "}${message}`);
    const rest = field.slice(place.dataset.path.length + 1);
    place.querySelector(":scope > .error").append(`${rest}${rest && ": "}${message}. `);
    if (place.matches(".field")) (place.querySelector("input:not([hidden]), textarea") ?? place.querySelector("select")).ariaInvalid = "true";
    return h("p.error", `Please correct ${field}.`);
  });
}

// Calls `perform` once typing has paused.
export function debounced(perform, signal) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || perform(), 300);
  };
}
