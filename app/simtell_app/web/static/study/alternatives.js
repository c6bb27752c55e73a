// The best point beside its closest rivals.

import { el, table } from "../dom.js";
import { Z95, point, resolved, withError } from "../format.js";

const PARAMETERS_IN_FULL = 4;

/** Among many parameters, the few that differ would be lost. */
function rivalText(rival, best) {
  const values = Object.entries(rival);
  const changes = values.filter(([name, value]) => value !== best[name]);
  if (values.length <= PARAMETERS_IN_FULL || changes.length === values.length) return point(rival);
  return [el("span.muted", "As the best, but "), point(Object.fromEntries(changes))];
}

function intervalBar(contenders) {
  const ends = ({ mean, std_error: std }) => [mean - Z95 * std, mean + Z95 * std];
  const percentAlong = d3.scaleLinear(d3.extent(contenders.flatMap(ends)), [3, 97]);
  return (contender, index) => {
    const [left, right] = ends(contender).map(percentAlong);
    const bar = el(index ? "span" : "span.best");
    Object.assign(bar.style, { left: `${left}%`, width: `${right - left}%` });
    return el("div.interval", { ariaHidden: true }, bar);
  };
}

export function alternativesContent({ best, alternatives, goal }) {
  if (!best || !alternatives.length) return [];
  const sign = goal.kind === "minimize" ? 1 : -1;
  const contenders = [best, ...d3.sort(alternatives, ({ mean }) => sign * mean)];
  const behind = ({ mean, std_error: std }) => resolved(sign * (mean - best.mean), Z95 * std);
  const place = (row, index) =>
    index ? rivalText(row.point, best.point) : [point(row.point), " ", el("span.badge", "best")];
  const columns = [
    ["Point", ".prose", place],
    ["Expected output", ".number", (row) => withError(row.mean, row.std_error)],
    ["95% interval", ".wide-only", intervalBar(contenders)],
    ["Worse by", ".number.wide-only", (row, index) => (index ? behind(row) : "–")],
    ["Replications", ".number.wide-only", (row) => row.replications.toLocaleString("en-US")],
    ["Simulated average", ".number.wide-only", (row) => resolved(row.sample_mean, Z95 * row.std_error)],
  ];
  return [el("h2", "Leading alternatives"), table("Leading alternatives", columns, contenders)];
}
