// Talking to the server.

import { h, notify } from "./dom.js";

export const token = {
  get: () => localStorage.getItem("dalab-token"),
  set: (value) => (value ? localStorage.setItem("dalab-token", value) : localStorage.removeItem("dalab-token")),
};

async function send(path, { params = {}, ...options } = {}) {
  const pairs = Object.entries(params).flatMap(([key, value]) => [value].flat().map((one) => [key, one]));
  const query = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  let response;
  try {
    response = await fetch(`v1/${path}${query && "?"}${query}`, { ...options, headers });
  } catch (error) {
    throw error.name === "AbortError" ? error : new Error("The server does not answer. Is it still running?");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(problem.detail), { status: response.status, errors: problem.errors ?? [], point: problem.point });
}

export async function api(path, options) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

export const post = (path, body, params) => api(path, { method: "POST", body, params });
export const upload = (file, unchecked = null) => post("datasets", file, { name: file.name.slice(0, 200), unchecked });
export const asYaml = async (spec) => (await post("experiments/rewrite", JSON.stringify(spec))).yaml;

// Through fetch, as a plain link could not carry the token.
export async function download(path, params) {
  const response = await send(path, { params });
  const name = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: name }).click();
  if (response.headers.has("Dalab-Warning")) notify(response.headers.get("Dalab-Warning"));
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// Calls `step` until it returns false or the page is left. Outlasts a restart of the server.
export async function poll(signal, step, pause) {
  let failing = false;
  while (true) {
    await new Promise((resume) => setTimeout(resume, failing ? 2000 : pause));
    if (signal.aborted) return;
    if (document.hidden) continue;
    try {
      const again = await step();
      if (failing) notify(null);
      failing = false;
      if (again === false) return;
    } catch (error) {
      if (signal.aborted) return;
      notify(error.message);
      if (error.status < 500) return;
      failing = true;
    }
  }
}
