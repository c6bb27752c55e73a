// Labelled inputs. Each is a `<label>`, whose `control` is the input.

import { button, el } from "../dom.js";

export function field(label, properties, style = "") {
  return el(`label${style}`, label, el("input", properties));
}

export function textField(label, value, properties, style) {
  return field(label, { value: value ?? "", autocomplete: "off", ...properties }, style);
}

export function numberField(label, value, properties) {
  return field(label, { type: "number", step: "any", value: value ?? "", ...properties }, ".short");
}

export function checkField(label, checked) {
  return el("label.check", el("input", { type: "checkbox", checked: Boolean(checked) }), label);
}

/** `options` maps each value to its text. */
export function listField(label, options, value) {
  const items = Object.entries(options).map(([key, text]) => el("option", { value: key, selected: key === value }, text));
  return el("label", label, el("select", { ariaLabel: label }, items));
}

/** What was entered, or undefined if the field is empty or hidden. */
export function valueOf(label) {
  const { type, value, valueAsNumber, checked } = label.control;
  if (label.hidden) return undefined;
  if (type === "checkbox") return checked;
  return value.trim() === "" ? undefined : type === "number" ? valueAsNumber : value.trim();
}

/** A hidden field must not hold the form back. */
export function showIf(condition, ...labels) {
  for (const label of labels) label.hidden = label.control.disabled = !condition;
}

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function isNumber(text) {
  return NUMBER.test(text) && Number.isFinite(Number(text));
}

export function parseNumber(text, place) {
  if (!isNumber(text)) throw new Error(`${place}: "${text}" is not a number. Write it as in 1234.5.`);
  return Number(text);
}

/**
 * Rows that can be added and removed. `createRow(item)` gives `{fields, ...}`, and gets no item for a new row.
 * `rows()` gives those that are left.
 */
export function rowList({ title, noun, help, items, createRow }) {
  const rows = new Map();
  const list = el("div.rows");
  const changed = () => element.dispatchEvent(new Event("change", { bubbles: true }));

  function add(item) {
    const row = createRow(item);
    const remove = button("×", () => (rows.delete(line), line.remove(), adder.focus(), changed()), ".remove");
    const line = el("div.fields", { role: "group", ariaLabel: noun }, row.fields, remove);
    remove.ariaLabel = remove.title = `Remove this ${noun}`;
    rows.set(line, row);
    list.append(line);
    return line;
  }

  const article = /^[aeiou]/.test(noun) ? "an" : "a";
  const adder = button(`Add ${article} ${noun}`, () => (add().querySelector("input, select").focus(), changed()), ".small");
  const element = el("fieldset", el("legend", title), el("p.muted", help), list, adder);
  items.forEach((item) => add(item));
  return { element, rows: () => [...rows.values()] };
}
