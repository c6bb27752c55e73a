// A slice along two parameters: maps of the prediction and of its uncertainty, under the simulated points.

import { BEST, FAILED, SIMULATED, colourRamp, evenStops, key, tip } from "../charts/chart.js";
import { Z95, count, level, number, withError } from "../format.js";
import { optimises, outputNoun } from "../labels.js";
import { cellEdges } from "./axes.js";
import { liesIn } from "./slice.js";

/** An optimiser cares for small differences near the best, so there each colour covers an equal area. */
function stopsOf(study, values) {
  const quartiles = [0, 0.25, 0.5, 0.75, 1].map((share) => d3.quantile(values, share));
  const even = evenStops(quartiles[0], quartiles[4]);
  return optimises(study) && new Set(quartiles).size === 5 ? quartiles : even;
}

function describe(study, axes, row) {
  const place = axes.map(({ name }) => `${name} = ${level(row.point[name])}`);
  const finding = row.replications
    ? `Average ${number(row.sample_mean, 5)} of ${count(row.replications, outputNoun(study))}`
    : `Predicted ${withError(row.mean, row.std)}`;
  return [...place, finding].join("\n");
}

/** Draws on both charts, and gives the key that they share. */
export function drawHeatMaps([meanChart, errorChart], study, slice, simulated, failing) {
  const { axes, grids, cells, feasible } = slice;
  const [x, y] = axes.map((axis) => (row) => axis.position(row.point[axis.name]));
  const [xEdges, yEdges] = axes.map((axis, which) => cellEdges(axis, grids[which]));
  const inSlice = simulated.filter(({ point }) => liesIn(slice, point));
  const elsewhere = simulated.filter(({ point }) => !liesIn(slice, point));
  const best = study.best && liesIn(slice, study.best.point) ? [study.best] : [];
  const mostReplications = d3.max(inSlice, (result) => result.replications);
  const alike = inSlice.every((result) => result.replications === mostReplications);
  const largest = Math.min(alike ? 3.5 : 5, 80 / Math.sqrt(inSlice.length));
  const r = ({ replications }) => largest * (0.4 + 0.6 * Math.sqrt(replications / mostReplications));

  function draw(chart, caption, valueOf, interpolate) {
    const { colourOf, legend } = colourRamp(stopsOf(study, feasible.map(valueOf)), interpolate);
    const marks = [
      Plot.rect(feasible, {
        x1: ({ indices }) => xEdges[indices[0]],
        x2: ({ indices }) => xEdges[indices[0] + 1],
        y1: ({ indices }) => yEdges[indices[1]],
        y2: ({ indices }) => yEdges[indices[1] + 1],
        fill: (cell) => colourOf(valueOf(cell)),
        shapeRendering: "crispEdges",
      }),
      Plot.frame({ stroke: "var(--line)" }),
      Plot.dot(elsewhere, { x, y, r: 2, fill: "#17202e", stroke: "#fff", strokeWidth: 0.7, opacity: 0.65 }),
      Plot.dot(inSlice, { x, y, r, ...SIMULATED, className: "simulated" }),
      Plot.dot(failing, { x, y, ...FAILED }),
      Plot.dot(best, { x, y, ...BEST }),
      tip([...feasible, ...inSlice], { x, y, title: (row) => describe(study, axes, row) }),
    ];
    const scales = {
      x: { ...axes[0].scale, domain: d3.extent(xEdges) },
      y: { ...axes[1].scale, domain: d3.extent(yEdges) },
      r: { type: "identity" },
      color: { type: "identity" },
    };
    chart.update(caption, { ...scales, height: 360, grid: false, marks }, legend);
  }

  // The better end is the bright one.
  const flipped = study.goal.kind === "minimize";
  draw(
    meanChart,
    "Predicted output",
    (cell) => cell.mean,
    (share) => d3.interpolateViridis(flipped ? 1 - share : share),
  );
  draw(
    errorChart,
    "Its uncertainty (±, 95%)",
    (cell) => Z95 * cell.std,
    (share) => d3.interpolateBlues(0.03 + 0.8 * share),
  );
  return key(
    best.length > 0 && ["best", "Best"],
    inSlice.length > 0 && ["dot", `Simulated${alike ? "" : " (larger: more replications)"}`],
    failing.length > 0 && ["failed", "Failed"],
    elsewhere.length > 0 && ["faint", "Simulated outside this slice"],
    feasible.length < cells.length && ["blank", "Blank: infeasible"],
  );
}
