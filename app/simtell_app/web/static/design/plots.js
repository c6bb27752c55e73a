// A design's points and the effort at each.

import { ACCENT, createChart, fromZero, key, paddedDomain, tip } from "../charts/chart.js";
import { choice, el, fill } from "../dom.js";
import { number } from "../format.js";

const MOST_SITES = 3000;

/** A random few, the same every time: a stride would trace stripes on a grid. */
function thinned(sites) {
  if (sites.length <= MOST_SITES) return sites;
  return d3
    .shuffler(d3.randomLcg(0.5))([...sites])
    .slice(0, MOST_SITES);
}

function scaleOf({ names, bounds }, axis) {
  return { label: names[axis], domain: paddedDomain(bounds[axis]) };
}

function describer({ names, amountName }, axes) {
  return ({ place, amount }) =>
    [...axes.map((axis) => `${names[axis]} = ${number(place[axis], 6)}`), `${amountName}: ${number(amount)}`].join(
      "\n",
    );
}

function drawStems(chart, plan) {
  const sites = thinned(plan.sites);
  const channels = { x: ({ place }) => place[0], y: "amount" };
  const amounts = sites.map(({ amount }) => amount);
  const crowded = sites.length > 150;
  chart.update(`${plan.amountName} at each point`, {
    x: scaleOf(plan, 0),
    y: {
      domain: d3.min(amounts) < 0 ? paddedDomain([0, ...amounts]) : fromZero(amounts),
      whole: amounts.every(Number.isInteger),
    },
    marks: [
      Plot.ruleY([0]),
      Plot.dot(thinned(plan.unused), { ...channels, r: 2, fill: "currentColor" }),
      Plot.ruleX(sites, {
        ...channels,
        stroke: ACCENT,
        strokeWidth: crowded ? 0.5 : 2,
        strokeOpacity: crowded ? 0.3 : 1,
      }),
      Plot.dot(sites, { ...channels, r: crowded ? 1.2 : 4, fill: ACCENT, className: "sites" }),
      tip(sites, { ...channels, title: describer(plan, [0]) }, Plot.pointerX),
    ],
  });
}

function drawSpacing(chart, plan) {
  const gaps = d3.pairs(plan.sites, ({ place: [from] }, { place: [to] }) => ({ from, to, width: to - from }));
  const shown = gaps.filter((_, index) => index % Math.ceil(gaps.length / MOST_SITES) === 0);
  const title = ({ from, to }) => `from ${number(from, 6)} to ${number(to, 6)}`;
  chart.update("The points, and the distance from each to the next", {
    height: plan.amountName ? 220 : 300,
    x: scaleOf(plan, 0),
    y: { domain: fromZero(gaps.map(({ width }) => width)) },
    marks: [
      Plot.rectY(shown, {
        x1: "from",
        x2: "to",
        y: "width",
        fill: ACCENT,
        fillOpacity: 0.25,
        insetLeft: gaps.length > 150 ? 0 : 1,
      }),
      Plot.ruleY([0]),
      Plot.dot(thinned(plan.sites), {
        x: ({ place }) => place[0],
        y: 0,
        r: gaps.length > 60 ? 1.2 : 4,
        fill: ACCENT,
        className: "sites",
      }),
      tip(shown, { x: ({ from, to }) => (from + to) / 2, y: "width", title }, Plot.pointerX),
    ],
  });
}

/** Sites that coincide on these two axes are drawn as one, with their amounts added. */
function projected(sites, axes) {
  const merge = (group) => ({ place: group[0].place, amount: d3.sum(group, ({ amount }) => amount) });
  return [...d3.rollup(sites, merge, ({ place }) => `${axes.map((axis) => place[axis])}`).values()];
}

function drawBubbles(chart, plan, axes) {
  const [sites, unused] = [plan.sites, plan.unused].map((group) => thinned(projected(group, axes)));
  const [x, y] = axes.map(
    (axis) =>
      ({ place }) =>
        place[axis],
  );
  const [least, most] = d3.extent(sites, ({ amount }) => amount);
  const alike = least > 0.999 * most;
  const radius = Math.min(Math.max(110 / Math.sqrt(sites.length), 2.5), alike ? 8 : 15);
  const summed = plan.names.length > 2 ? ", summed over the other axes" : "";
  const range = alike ? `${number(most)} at each point` : `${number(least, 3)} to ${number(most, 3)}, by area`;
  chart.update(
    `${plan.amountName} at each point${summed}`,
    {
      height: 460,
      grid: false,
      x: scaleOf(plan, axes[0]),
      y: scaleOf(plan, axes[1]),
      r: { domain: [0, most], range: [0, radius] },
      marks: [
        Plot.frame({ stroke: "var(--line)" }),
        Plot.dot(unused, { x, y, r: 1.2, fill: "currentColor", fillOpacity: 0.5 }),
        Plot.dot(sites, { x, y, r: "amount", fill: ACCENT, fillOpacity: 0.55, stroke: ACCENT, className: "sites" }),
        tip(sites, { x, y, title: describer(plan, axes) }),
      ],
    },
    key(["site", `${plan.amountName}: ${range}`], unused.length > 0 && ["faint", "A site with none"]),
  );
}

export function plotsContent(plan, kind) {
  const charts = [createChart(), createChart()];
  const choices = el("div.row");
  const axes = [0, 1];

  function drawProjection() {
    const options = plan.names.map((name, axis) => [axis, name]);
    const chooser = (label, which) =>
      choice(label, options, axes[which], (axis) => {
        if (axes[1 - which] === axis) axes.reverse();
        axes[which] = axis;
        drawProjection();
      });
    fill(choices, plan.names.length > 2 && [chooser("Across", 0), chooser("Up", 1)]);
    drawBubbles(charts[0], plan, [...axes]);
  }

  if (kind === "regular") drawSpacing(charts[0], plan);
  if (plan.names.length > 1) drawProjection();
  else if (plan.amountName) drawStems(charts[1], plan);
  const thinning = `At most ${number(MOST_SITES)} of the ${number(plan.sites.length)} points are drawn.`;
  return [
    el("div.row.spread", el("h2", "The design"), choices),
    charts.map(({ element }) => element),
    plan.sites.length > MOST_SITES && el("p.muted", thinning),
  ];
}
