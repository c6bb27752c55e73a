// Showing the elements that the server describes (report/elements.py). A string stays text.

import { createChart } from "./charts/chart.js";
import { plotOptions } from "./charts/marks.js";
import { el } from "./dom.js";

// For each node on the page: its description, less its children, and its chart if it is one.
const shown = new WeakMap();

function outline(part) {
  if (typeof part === "string") return `text ${part}`;
  return part.marks ? "chart" : JSON.stringify([part.tag, part.attributes]);
}

function create(part) {
  const chart = part.marks && createChart();
  const node = typeof part === "string" ? new Text(part) : (chart?.element ?? el(part.tag));
  for (const [name, value] of Object.entries(part.attributes ?? {})) {
    // The page's policy allows a style to be set only through the object.
    if (name === "style") node.style.cssText = value;
    else node.setAttribute(name, value);
  }
  shown.set(node, { outline: outline(part), chart });
  return node;
}

/** Nodes that are as described stay, and with them the focus, the scrolling and an open list. */
function reconcile(container, parts, charts) {
  parts.forEach((part, index) => {
    let node = container.childNodes[index];
    if (!node) container.append((node = create(part)));
    else if (shown.get(node).outline !== outline(part)) node.replaceWith((node = create(part)));
    if (part.marks) charts.push([shown.get(node), part]);
    else if (part.children) reconcile(node, part.children, charts);
  });
  while (container.childNodes.length > parts.length) container.lastChild.remove();
}

export function showSections(container, parts) {
  const charts = [];
  reconcile(container, parts.filter(Boolean), charts);
  // A chart's width depends on its neighbours, so all take their places before any is drawn.
  for (const [{ chart }] of charts) chart.element.hidden = false;
  for (const [state, part] of charts) {
    const description = JSON.stringify(part);
    if (state.description !== description) state.chart.update(part.caption, plotOptions(part));
    state.description = description;
  }
}

export function sectionNode(part) {
  const holder = el("span");
  showSections(holder, [part]);
  return holder;
}
