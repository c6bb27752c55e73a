// The three kinds of design in one shape: what to run where, and what that achieves.

import { count, number, percent } from "../format.js";

const BAYES_AIMS = {
  D: "for the most information",
  A: "for the least average variance of the predictions",
  G: "for the least worst-case variance of the predictions",
};

const PURPOSES = {
  quadrature: ["to estimate its integral", "Mean squared error"],
  regression: ["to estimate the trend's coefficient", "Variance of the estimate"],
  reconstruction: ["to reconstruct it", "Expected error"],
};

function versusEven({ value, uniform_value: even }, label) {
  if (!even) return null;
  const change = Math.abs(100 * (1 - value / even));
  const note =
    change < 0.05
      ? "as good as this design"
      : `this design is ${number(change, 3)}% ${value < even ? "lower" : "higher"}`;
  return { label, value: number(even), note };
}

function gapFigure({ gap }) {
  return gap != null && { label: "From the optimum", value: `≤ ${number(gap, 2)}`, note: "a proven bound" };
}

function sitesOf(points, amounts) {
  return points.map((place, index) => ({ place, amount: amounts[index] }));
}

function allocation({ request, result }) {
  const all = sitesOf(result.points, result.effort);
  const sites = all.filter(({ amount }) => amount > 0);
  const effort = request.integer ? count(request.budget, "replication") : `an effort of ${number(request.budget)}`;
  const criterion = request.criterion === "imse" ? "Weighted prediction variance" : "Variance of the weighted sum";
  return {
    headline: ["Spend ", `${effort} at ${number(sites.length)} of ${count(all.length, "site")}`],
    words: `This split minimises the ${criterion.toLowerCase()}, if the response follows the kernel that was given.`,
    figures: [
      { label: criterion, value: number(result.value) },
      versusEven(result, "With an even split"),
      gapFigure(result),
    ],
    amountName: request.integer ? "Replications" : "Effort",
    sites,
    unused: all.filter(({ amount }) => amount === 0),
  };
}

function bayes({ request, result }) {
  const { criterion, form, runs } = request;
  const sites = sitesOf(result.points, result.counts ?? result.weights);
  const places = count(sites.length, "point");
  const exact = form === "asymptotic" && result.exact_value != null;
  return {
    headline: result.counts ? ["Make ", `${count(runs, "run")} at ${places}`] : ["Share the runs among ", places],
    words: `They are placed ${BAYES_AIMS[criterion]}, if the response follows the kernel that was given.`,
    figures: [
      { label: `Criterion ${criterion}`, value: number(result.value), note: `${form} form` },
      exact && { label: "Exact criterion", value: number(result.exact_value) },
      gapFigure(result),
    ],
    amountName: result.counts ? "Runs" : "Share of runs",
    sites,
  };
}

function regular({ request, result }) {
  const [aim, label] = PURPOSES[request.purpose];
  const { points, coefficients, asymptotic_value: asymptotic } = result;
  const derivatives = request.derivatives ? request.process.order - 1 : 0;
  const observed = derivatives ? `the process and ${count(derivatives, "derivative")}` : "the process";
  return {
    headline: [
      "Observe at ",
      `${count(points.length, "point")} from ${number(request.low)} to ${number(request.high)}`,
    ],
    words: `Observe ${observed} there, without noise, ${aim}. The errors hold if the process is as it was described.`,
    figures: [
      { label, value: number(result.value), note: "exact" },
      versusEven(result, "With even spacing"),
      asymptotic != null && { label: "By the large-n formula", value: number(asymptotic) },
    ],
    amountName: coefficients && "Coefficient",
    sites: points.map((t, index) => ({
      place: [t],
      amount: coefficients?.[index][0],
      rest: coefficients?.[index].slice(1),
    })),
  };
}

/** The plan of a design that the user brought. */
function scored(plan, { efficiency, optimal_value: optimal }) {
  const [own, ...others] = plan.figures;
  const size = `Your design has ${count(plan.sites.length, "point")}.`;
  return {
    ...plan,
    headline:
      efficiency == null ? ["Your design scores ", own.value] : ["Your design's efficiency is ", percent(efficiency, 3)],
    words: `${size} It is set beside the best design of the same size that was found, under the model that was given.`,
    figures: [
      efficiency != null && { label: "Efficiency", value: percent(efficiency, 3), share: Math.min(efficiency, 1) },
      own,
      optimal != null && { label: "With the best design", value: number(optimal) },
      ...others,
    ],
  };
}

/** A site is `{place, amount}`. `bounds` is the range of each axis of the space, and `names` its names. */
export function planOf(design) {
  const { space = { low: [design.request.low], high: [design.request.high] } } = design.request;
  const bounds = space.points
    ? space.points[0].map((_, axis) => d3.extent(space.points, (place) => place[axis]))
    : d3.zip(space.low, space.high);
  const names = design.request.axes ?? (design.kind === "regular" ? ["t"] : bounds.map((_, axis) => `x${axis + 1}`));
  const plan = { unused: [], bounds, names, ...{ allocation, bayes, regular }[design.kind](design) };
  return design.request.given ? scored(plan, design.result) : plan;
}
