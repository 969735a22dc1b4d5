// Routes. Everything that a page shows follows from its address, so links can be shared.

import { api, token } from "./api.js";
import { action, fill, h, notify } from "./dom.js";
import compare from "./pages/compare.js";
import datasets from "./pages/datasets.js";
import experiment from "./pages/experiment.js";
import fit from "./pages/fit.js";
import list from "./pages/list.js";
import create from "./pages/new.js";
import presets from "./pages/presets.js";
import run from "./pages/run.js";
import steps from "./pages/steps.js";
import { sweep } from "./plots.js";

const PAGES = { "": list, presets, new: create, fit, datasets, steps, experiments: experiment, runs: run, compare };
const main = document.querySelector("main");
let leaving = new AbortController();

function signIn(page, rejected) {
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "current-password", pattern: "\\s*[!-~]+\\s*" });
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    show();
  };
  fill(page, h("form.card.narrow", { onsubmit },
    h("h1", "Sign in"),
    h("label", { for: "token" }, "Token"),
    input,
    h("p.error", { role: "alert" }, rejected && "That token is unknown or has been revoked."),
    h("button.primary", "Sign in"),
    h("span.muted.small", "This server's admin makes one with ", h("code", "dalab token create NAME"), "."),
  ));
  input.focus();
}

function showAccount(user) {
  const signOut = () => {
    token.set(null);
    show();
  };
  fill(document.getElementById("account"), user && token.get() && [user.name, " · ", action("Sign out", signOut, ".quiet")]);
}

async function show() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const [name, id] = path.split("/");
  const page = h("div", h("p.muted", "Loading…"));
  fill(main, page);
  sweep();
  notify(null);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  try {
    const user = await api("me", { signal });
    showAccount(user);
    Object.assign(document.getElementById("server-notice"), { hidden: !user.notice, textContent: user.notice ?? "" });
    if (!Object.hasOwn(PAGES, name)) throw new Error("There is no such page.");
    await PAGES[name]({ page, id: encodeURIComponent(id ?? ""), query: new URLSearchParams(search), signal, user });
    if (signal.aborted) return;
    document.title = `${page.querySelector("h1")?.textContent} · dalab`;
    if (!page.contains(document.activeElement)) main.focus({ preventScroll: true });
  } catch (error) {
    if (signal.aborted) return;
    if (error.status !== 401) {
      fill(page, h("div.card.empty", h("h1", "This page cannot be shown"), h("p", error.message), h("a", { href: "#/" }, "All experiments")));
      return;
    }
    const rejected = Boolean(token.get());
    token.set(null);
    showAccount(null);
    signIn(page, rejected);
  }
}

document.getElementById("skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  show();
});
show();
