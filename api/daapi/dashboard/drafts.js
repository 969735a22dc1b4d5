// What was typed, kept to the letter. It outlasts a reload or a visit to another page.

import { notify } from "./dom.js";

// The text of one field. `kind` says how it is read.
export class Typed {
  constructor(text, kind) {
    Object.assign(this, { text, kind });
  }

  toJSON() {
    return { $typed: [this.text, this.kind] };
  }
}

const revived = (text) => JSON.parse(text, (_, value) => (value?.$typed ? new Typed(...value.$typed) : value));
export const copyOf = (value) => (value === undefined ? undefined : revived(JSON.stringify(value)));

export const drafts = {
  get: (key) => revived(sessionStorage.getItem(`dalab ${key}`)),
  set(key, draft) {
    try {
      sessionStorage.setItem(`dalab ${key}`, JSON.stringify(draft));
    } catch {
      sessionStorage.removeItem(`dalab ${key}`);
      notify("This is too long for the browser to keep. A reload would lose it.");
    }
  },
};
