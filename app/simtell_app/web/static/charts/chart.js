// A captioned plot that fits its width. `Plot` and `d3` are globals, from vendor/plot.min.js.

import { el } from "../dom.js";
import { number, shortened } from "../format.js";

export const ACCENT = "var(--accent)";

const CHARACTER_WIDTH = 7;
const LABEL_LENGTH = 18;

/** The ticks of a scale `{domain, type, ticks, tickFormat}` that has `pixels` of room, `spacing` for each. */
function ticksOf(scale, pixels, spacing) {
  const most = Math.max(2, Math.floor(pixels / spacing));
  const thinned = (values) => values.filter((_, index) => index % Math.ceil(values.length / most) === 0);
  const [low, high] = scale.domain;
  if (scale.ticks) {
    return { values: thinned(scale.ticks), text: (value) => shortened(scale.tickFormat(value), LABEL_LENGTH) };
  }
  if (scale.type === "log" && high >= 30 * low) {
    const powers = d3.range(Math.ceil(Math.log10(low)), Math.log10(high) + 1e-9).map((power) => Number(`1e${power}`));
    const values = powers.length > 2 ? powers : powers.flatMap((power) => [0.3 * power, power, 3 * power]);
    return { values: thinned([...new Set(values.map((value) => Number(value.toPrecision(1))))]), text: number };
  }
  const values = d3.ticks(low, high, most).filter((value) => !scale.whole || Number.isInteger(value));
  return { values, text: scale.tickFormat ?? ((value) => number(value, 12)) };
}

function widest({ values, text }) {
  return CHARACTER_WIDTH * (d3.max(values, (value) => text(value).length) ?? 1);
}

function render({ x, y, marks, height = 300, grid = true, ...options }, width, caption) {
  const vertical = ticksOf(y, height - 55, y.ticks ? 18 : 40);
  const marginLeft = widest(vertical) + (y.label ? 34 : 14);
  const room = width - marginLeft - 20;
  const horizontal = ticksOf(x, room, Math.max(x.ticks ? 0 : Math.min(80, room / 5), widest(ticksOf(x, room, 40)) + 16));
  const axis = ({ domain, type = "linear", label, inset }, { values, text }) => ({
    domain,
    type,
    inset,
    label: label ? shortened(label, 36) : null,
    labelAnchor: "center",
    labelArrow: "none",
    ticks: values.filter((value) => domain[0] <= value && value <= domain[1]),
    tickFormat: (value) => text(value),
    tickSize: 4,
  });
  const svg = Plot.plot({
    ...options,
    className: "plot",
    ariaLabel: caption,
    width,
    height,
    marginLeft,
    marginRight: Math.max(12, widest(horizontal) / 2),
    marginTop: 12,
    marginBottom: x.label ? 40 : 24,
    x: axis(x, horizontal),
    y: { ...axis(y, vertical), grid },
    marks,
  });
  svg.role = "img";
  // The page's policy allows no inline style sheet; charts.css holds these rules.
  svg.querySelector("style").remove();
  return svg;
}

/** `update(caption, options, legend)` draws it. The options are Plot's, and both scales need a `domain`. */
export function createChart() {
  const element = el("figure", { hidden: true });
  let shown;
  let drawnWidth;

  function draw() {
    drawnWidth = element.clientWidth;
    if (!drawnWidth) return;
    const { caption, options, legend } = shown;
    element.replaceChildren(el("figcaption", caption), render(options, drawnWidth, caption), legend ?? "");
  }

  new ResizeObserver(() => requestAnimationFrame(() => element.clientWidth !== drawnWidth && draw())).observe(element);
  return {
    element,
    update(caption, options, legend) {
      shown = { caption, options, legend };
      element.hidden = false;
      draw();
    },
    hide() {
      element.hidden = true;
    },
  };
}

/** The range of the values, with a margin, and never of zero width. */
export function paddedDomain(values, margin = 0.06) {
  const [low, high] = d3.extent(values);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > 1e-10 * size ? margin * (high - low) : 0.05 * size || 1;
  return [low - pad, high + pad];
}

export function fromZero(values) {
  return [0, 1.06 * d3.max(values) || 1];
}

/** Shows `title(row)` for the row nearest the pointer: along x alone if `pointer` is `Plot.pointerX`. */
export function tip(rows, channels, pointer = Plot.pointer) {
  return Plot.tip(rows, pointer({ ...channels, lineWidth: 30, maxRadius: 60 }));
}

/** Names the marks. An entry is `[style, text]`, with a style from charts.css. */
export function key(...entries) {
  return el(
    "div.key.row.muted",
    entries.map((entry) => entry && el(`span.${entry[0]}`, entry[1])),
  );
}
