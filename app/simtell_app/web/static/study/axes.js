// A parameter as an axis of a plot. A listed value is drawn at its index, and a number at itself.

import { level } from "../format.js";

function spreadIndices(levels, most) {
  if (levels <= most) return d3.range(levels);
  // A whole stride keeps the cells alike; the last level is always among them.
  return [...d3.range(0, levels - 1, Math.ceil((levels - 1) / (most - 1))), levels - 1];
}

function listedAxis({ name, type, values }) {
  const indexOf = new Map(values.map((value, index) => [value, index]));
  return {
    name,
    levels: values.length,
    isOrdered: type === "ordinal",
    valueAt: (index) => values[index],
    nearest: (wanted) => d3.least(values, (value) => Math.abs(value - wanted)),
    position: (value) => indexOf.get(value),
    scale: { label: name, ticks: d3.range(values.length), tickFormat: (index) => level(values[index]) },
  };
}

function numericAxis(parameter) {
  const { name, type, low, high, step, log } = parameter;
  const stepped = step && Math.floor((high - low) / step + (type === "float" ? 1e-9 : 0)) + 1;
  const levels = low === high ? 1 : stepped || (parameter.levels ?? Infinity);
  const between = log ? (share) => low ** (1 - share) * high ** share : (share) => low + share * (high - low);
  function valueAt(index, count = levels) {
    if (type === "int") return low + index * step;
    const value = step ? decimalSum(low, index, step) : Number(between(index / (count - 1 || 1)).toPrecision(15));
    return Math.min(Math.max(value, low), high);
  }
  function nearest(wanted) {
    const value = Math.min(Math.max(wanted, low), high);
    if (levels === Infinity) return value;
    const share = log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
    return valueAt(Math.min(Math.round(step ? (value - low) / step : share * (levels - 1)), levels - 1));
  }
  const scale = { label: name, type: log ? "log" : "linear", whole: type === "int" };
  return { name, levels, isOrdered: true, valueAt, nearest, position: (value) => value, scale };
}

/** low + index·step without the binary rounding, so that three steps of 0.1 are 0.3. */
function decimalSum(low, index, step) {
  const size = Math.max(Math.abs(low), Math.abs(index * step));
  const decimals = 14 - Math.floor(Math.log10(size || 1));
  const sum = low + index * step;
  return decimals >= 0 && decimals <= 100 ? Number(sum.toFixed(decimals)) : sum;
}

/** At most `most` rising values from end to end. `including`, if given, is among them. */
export function gridOf(axis, most, including) {
  const values = Number.isFinite(axis.levels)
    ? spreadIndices(axis.levels, most).map((index) => axis.valueAt(index))
    : d3.range(most).map((index) => axis.valueAt(index, most));
  if (including !== undefined) {
    const distance = (value) => Math.abs(axis.position(value) - axis.position(including));
    const nearest = d3.minIndex(values, distance);
    const isEnd = nearest === 0 || nearest === values.length - 1;
    if (isEnd && distance(values[nearest]) > 1e-12 * Math.abs(axis.position(including))) values.push(including);
    else values[nearest] = including;
  }
  return d3.sort(new Set(values), axis.position);
}

/** The edges of the cells around grid values: one more than there are values. */
export function cellEdges(axis, values) {
  const [inward, outward] = axis.scale.type === "log" ? [Math.log, Math.exp] : [Number, Number];
  const centres = values.map((value) => inward(axis.position(value)));
  const middles = d3.pairs(centres, (below, above) => (below + above) / 2);
  return [2 * centres[0] - middles[0], ...middles, 2 * centres.at(-1) - middles.at(-1)].map((edge) => outward(edge));
}

export function axesOf(study) {
  return study.parameters.map((parameter) => (parameter.values ? listedAxis(parameter) : numericAxis(parameter)));
}
