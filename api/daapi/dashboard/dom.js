// Building elements. Text only ever becomes text nodes, so nothing that users wrote is markup.

export function h(spec, ...content) {
  const [tag, ...classes] = spec.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, content);
}

export function fill(element, ...content) {
  element.replaceChildren(...content.flat(Infinity).filter((part) => part != null && part !== false));
  return element;
}

export function notify(message) {
  const notice = document.getElementById("notice");
  notice.hidden = !message;
  notice.textContent = message ?? "";
}

// A button that waits for its action, and reports its failure.
export function action(label, perform, kind = "") {
  const onclick = async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true"; // `disabled` would drop the keyboard's focus
    notify(null);
    try {
      await perform();
    } catch (error) {
      if (error.name !== "AbortError") notify(error.message);
    } finally {
      button.ariaDisabled = null;
    }
  };
  const button = h(`button${kind}`, { type: "button", onclick }, label);
  return button;
}

// The server marks keys with backticks.
export const prose = (text) => (text ?? "").split(/`([^`]+)`/).map((part, i) => (i % 2 ? h("code", part) : part));
// A dotted path, which may break after a dot and nowhere else.
export const breakable = (path) => path.split(/(?<=\.)/).map((part, i) => [i > 0 && h("wbr"), part]);
export const sentences = (lines) => h("ul.sentences", lines.map((line) => h("li", prose(line))));
// A run that has lost the truth has succeeded too, so that word would promise too much.
export const statusWord = (status) => (status === "succeeded" ? "finished" : status);
export const badge = (status) => h(`span.status.${status.replace(" ", "-")}`, statusWord(status));
export const isActive = ({ status }) => status === "queued" || status === "running";
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const plural = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export function number(value, digits = 3) {
  if (value == null) return "–";
  if (value && Math.abs(value) < 1e-4) return value.toExponential(digits - 1);
  return Math.abs(value) >= 100 && Math.abs(value) < 1e6 ? value.toFixed(0) : value.toPrecision(digits);
}

export function duration(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]].find(([least]) => seconds >= 1.5 * least) ?? [];
  return unit ? `about ${plural(Number((seconds / size).toPrecision(1)), unit)}` : "a second or less";
}

export function statusOf(item) {
  const percent = `${Math.floor(100 * item.progress)}%`;
  const bar = [" ", h("progress", { value: item.progress, "aria-label": "progress" }), ` ${percent}`];
  return [badge(item.summary?.diverged ? "diverged" : item.status), item.status === "running" && [bar, item.activity && [" ", h("span", { class: "muted", title: item.activity }, `(${item.activity.split(/[.,]/)[0].toLowerCase()})`)]]];
}

export function go(route) {
  location.hash = `#/${route}`;
}

// Draws `holder` again, and gives the keyboard's focus back to the element of the same id.
export function refill(holder, ...content) {
  const { id, selectionStart, selectionEnd } = holder.contains(document.activeElement) ? document.activeElement : {};
  fill(holder, content);
  const again = id && document.getElementById(id);
  if (again) again.focus({ preventScroll: true });
  if (again && selectionStart != null) again.setSelectionRange(selectionStart, selectionEnd);
}

export const reopen = () => dispatchEvent(new Event("hashchange"));
