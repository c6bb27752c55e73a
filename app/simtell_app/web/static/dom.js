// Building elements. A string always becomes a text node, never markup.

const FOCUSABLE = "a, button, select, [tabindex]";

function present(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

/** `el("p.muted", {title: "t"}, "text", child)`. The properties are optional, and absent children are skipped. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(element, children.shift());
  element.append(...present(children));
  return element;
}

/** Replaces the children if they differ, and keeps the keyboard's place among them. */
export function fill(container, ...children) {
  const next = container.cloneNode();
  next.append(...present(children));
  if (next.isEqualNode(container)) return;
  const active = document.activeElement;
  const place = [...container.querySelectorAll(FOCUSABLE)].indexOf(active);
  const scrolled = [...container.querySelectorAll(".scrolls")].map((box) => [box.scrollLeft, box.scrollTop]);
  container.replaceChildren(...next.childNodes);
  if (place >= 0) {
    const focusable = [...container.querySelectorAll(FOCUSABLE)];
    (focusable.find((element) => element.isEqualNode(active)) ?? focusable[place])?.focus({ preventScroll: true });
  }
  container.querySelectorAll(".scrolls").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
}

/** `fill`, and hide the container while it has nothing to show. */
export function fillOrHide(container, ...children) {
  fill(container, ...children);
  container.hidden = !container.hasChildNodes();
}

/** Without children it is empty, heading and all, to be filled later. */
export function card(title, ...children) {
  return el("section.card", { ariaLabel: title }, children.length > 0 && el("h2", title), children);
}

export function button(label, onclick, style = "") {
  return el(`button${style}`, { type: "button", onclick }, label);
}

/** A labelled list of `[value, text]` choices. */
export function choice(label, options, selected, onChoose) {
  const select = el(
    "select",
    { ariaLabel: label, onchange: () => onChoose(options[select.selectedIndex][0]) },
    options.map(([value, text]) => el("option", { defaultSelected: value === selected }, text)),
  );
  return el("label", label, select);
}

/** A column is `[title, classes, cell]`, where `cell(row, index)` gives the content. */
export function table(label, columns, rows) {
  const head = columns.map(([title, style]) => el(`th${style}`, { scope: "col" }, title));
  const body = rows.map((row, index) =>
    el(
      "tr",
      columns.map(([, style, cell]) => el(`td${style}`, cell(row, index))),
    ),
  );
  const scrolling = { tabIndex: 0, role: "group", ariaLabel: label };
  return el("div.scrolls", scrolling, el("table", el("thead", el("tr", head)), el("tbody", body)));
}

/** A row of large figures, each `{label, value, note, share}`; `share`, from 0 to 1, adds a bar. */
export function figures(...items) {
  return el(
    "dl.figures",
    present(items).map(({ label, value, note, share }) =>
      el(
        "div",
        el("dt", label),
        el("dd.value", value),
        el("dd.muted", share != null && el("progress", { value: share, ariaLabel: label }), note),
      ),
    ),
  );
}

export function saveFile(name, blob) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
