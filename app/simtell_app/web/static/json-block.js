// JSON for reading: no nulls, and long lists cut short.

import { el } from "./dom.js";

const LONGEST_LIST = 8;

function abridged(_, value) {
  if (!Array.isArray(value) || value.length <= LONGEST_LIST) return value ?? undefined;
  return [...value.slice(0, 3), `… ${value.length - 3} more`];
}

export function jsonBlock(title, value) {
  return el("figure", el("figcaption", title), el("pre", { tabIndex: 0 }, JSON.stringify(value, abridged, 2)));
}
