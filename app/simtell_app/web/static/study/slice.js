// Predictions over one or two parameters, with the others held.

import { send } from "../api.js";
import { isNoiseless } from "../labels.js";
import { gridOf } from "./axes.js";
import { balanced, isFeasible } from "./constraints.js";

const MAP_SIDE = 51;
const CURVE_POINTS = 401;
const ROUGH_CURVE_POINTS = 1201;
const CATEGORIES = 100;

function curvePoints(study, axis) {
  if (!axis.isOrdered) return CATEGORIES;
  return isNoiseless(study) ? ROUGH_CURVE_POINTS : CURVE_POINTS;
}

/**
 * The slice through the point `through` along `axes`. It has a grid of values per axis, and a cell
 * `{indices, point, mean, std}` per grid point; an infeasible one has no mean.
 */
export async function predictSlice(study, { axes, through, balancers }, signal) {
  const most = (axis) => (axes.length === 2 ? MAP_SIDE : curvePoints(study, axis));
  const grids = axes.map((axis) => gridOf(axis, most(axis), through[axis.name]));
  const cells = d3.cross(...grids.map((grid) => d3.range(grid.length))).map((indices) => {
    const moved = axes.map(({ name }, which) => [name, grids[which][indices[which]]]);
    return { indices, point: balanced(balancers, { ...through, ...Object.fromEntries(moved) }) };
  });
  const feasible = cells.filter(({ point }) => isFeasible(study.constraints, point));
  if (feasible.length) {
    const body = { points: feasible.map(({ point }) => point) };
    const { predictions } = await send("POST", `/studies/${study.id}/predict`, body, signal);
    predictions.forEach(({ mean, std }, index) => Object.assign(feasible[index], { mean, std }));
  }
  return { axes, through, balancers, grids, cells, feasible };
}

/** Whether a point agrees with the slice in every parameter that is held. */
export function liesIn({ axes, through, balancers }, point) {
  const moving = new Set([...axes, ...balancers.map(({ axis }) => axis)].map(({ name }) => name));
  // A level worked out here can differ from the server's in its last digit.
  const isSame = (a, b) => a === b || (typeof a === "number" && !Number.isInteger(a) && Math.abs(a / b - 1) < 2e-14);
  return Object.entries(through).every(([name, value]) => moving.has(name) || isSame(point[name], value));
}
