// Drawing a chart that the server describes: see report/charts.py.

import { tip } from "./chart.js";

const POINT = { x: "0", y: "1" };
const CORNERS = { x1: "0", y1: "1", x2: "2", y2: "3" };

const MARKS = {
  line: (rows, options) => Plot.line(rows, { ...POINT, ...options }),
  band: (rows, options) => Plot.areaY(rows, { x: "0", y1: "1", y2: "2", ...options }),
  dots: (rows, options) => Plot.dot(rows, { ...POINT, r: "2", ...options }),
  segments: (rows, options) => Plot.link(rows, { ...CORNERS, ...options }),
  cells: (rows, options) => Plot.rect(rows, { ...CORNERS, fill: "4", shapeRendering: "crispEdges", ...options }),
  tips: (rows) => tip(rows, { ...POINT, title: "2" }),
  tips_x: (rows) => tip(rows, { ...POINT, title: "2" }, Plot.pointerX),
};

function scaleOf({ log, names, ...scale }) {
  const listed = names && { ticks: d3.range(names.length), tickFormat: (index) => names[index] };
  return { ...scale, type: log ? "log" : "linear", ...listed };
}

export function plotOptions({ x, y, marks, height, grid }) {
  const drawn = marks.filter(({ rows }) => rows.length);
  return {
    height,
    grid,
    x: scaleOf(x),
    y: scaleOf(y),
    r: { type: "identity" },
    color: { type: "identity" },
    marks: drawn.map(({ kind, rows, paint, name }) => MARKS[kind](rows, { ...paint, className: name ?? undefined })),
  };
}
