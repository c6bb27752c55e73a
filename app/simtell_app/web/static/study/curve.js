// A slice along one parameter: the prediction and its band, under the simulated points.

import { ACCENT, BEST, FAILED, SIMULATED, key, paddedDomain, tip } from "../charts/chart.js";
import { Z95, count, level, number, withError } from "../format.js";
import { isNoiseless, outputNoun } from "../labels.js";
import { cellEdges } from "./axes.js";
import { liesIn } from "./slice.js";

const DASH = {
  draw(context, size) {
    const half = Math.sqrt(size / Math.PI);
    context.moveTo(-half, 0);
    context.lineTo(half, 0);
  },
};

export function drawCurve(chart, study, slice, simulated, failing) {
  const {
    axes: [axis],
    grids: [grid],
    cells,
    feasible,
  } = slice;
  const x = ({ point }) => axis.position(point[axis.name]);
  const y1 = ({ mean, std }) => mean - Z95 * std;
  const y2 = ({ mean, std }) => mean + Z95 * std;
  const inSlice = simulated.filter(({ point }) => liesIn(slice, point));
  const best = study.best && liesIn(slice, study.best.point) ? [study.best] : [];
  const joined = axis.isOrdered && feasible.length > 2;
  const crowded = inSlice.length > 150;
  const edges = cellEdges(axis, grid);
  const domain = axis.scale.ticks ? d3.extent(edges) : d3.extent(grid);

  const prediction = joined
    ? [
        Plot.areaY(cells, { x, y1, y2, fill: ACCENT, fillOpacity: 0.2 }),
        Plot.lineY(cells, { x, y: "mean", stroke: ACCENT, strokeWidth: crowded ? 1.2 : 2 }),
      ]
    : [
        Plot.ruleX(feasible, { x, y1, y2, stroke: ACCENT, strokeOpacity: 0.25, strokeWidth: 14 }),
        Plot.dot(feasible, { x, y: "mean", r: 11, stroke: ACCENT, strokeWidth: 2, symbol: DASH }),
      ];
  const resultAt = d3.index(inSlice, x);
  function title(cell) {
    const result = resultAt.get(x(cell));
    const lines = [`${axis.name} = ${level(cell.point[axis.name])}`, `Predicted ${withError(cell.mean, cell.std)}`];
    if (result) lines.push(`Average ${number(result.sample_mean)} of ${count(result.replications, outputNoun(study))}`);
    return lines.join("\n");
  }

  const heights = [...feasible.map(y1), ...feasible.map(y2), ...inSlice.map((result) => result.sample_mean)];
  const dots = crowded ? { r: 1.2, fill: "var(--text)", fillOpacity: 0.6 } : { ...SIMULATED, r: 3 };
  chart.update(
    "Predicted output",
    {
      height: 340,
      x: { ...axis.scale, domain, inset: 10 },
      y: { domain: paddedDomain(heights) },
      marks: [
        prediction,
        Plot.dot(inSlice, { x, y: "sample_mean", ...dots, className: "simulated" }),
        Plot.dot(failing, { x, frameAnchor: "bottom", dy: -6, ...FAILED }),
        Plot.dot(best, { x, y: "mean", ...BEST }),
        tip(feasible, { x, y: "mean", title }, Plot.pointerX),
      ],
    },
    key(
      ["line", "Prediction"],
      ["band", "95% interval"],
      inSlice.length > 0 && [crowded ? "faint" : "dot", isNoiseless(study) ? "Evaluated" : "Simulated average"],
      failing.length > 0 && ["failed", "Failed"],
      best.length > 0 && ["best", "Best"],
    ),
  );
}
