// What was asked for, and the model that was fitted.

import { el, table } from "../dom.js";
import { level, shortened } from "../format.js";
import { jsonBlock } from "../json-block.js";

function range({ values, low, high, step, levels, log }) {
  if (values) return shortened(values.map(level).join(", "), 300);
  if (low === high) return level(low);
  const details = [step && `step ${level(step)}`, levels && `${levels} levels`, log && "log scale"];
  return [`${level(low)} to ${level(high)}`, ...details.filter(Boolean)].join(", ");
}

function inequality({ terms, min, max }) {
  const sum = Object.entries(terms)
    .map(([name, weight], index) => {
      const sign = weight < 0 ? "− " : index ? "+ " : "";
      return `${sign}${Math.abs(weight) === 1 ? "" : `${level(Math.abs(weight))} × `}${name}`;
    })
    .join(" ");
  if (min === max) return `${sum} = ${level(max)}`;
  return [min != null && level(min), sum, max != null && level(max)].filter(Boolean).join(" ≤ ");
}

export function definitionContent(study) {
  const { id, goal, replications, budget, seed, lease_seconds, parameters, constraints, model } = study;
  const columns = [
    ["Parameter", ".prose", ({ name }) => name],
    ["Type", ".brief", ({ type }) => type],
    ["Values", ".prose", range],
  ];
  return [
    table("Parameters", columns, parameters),
    constraints.length > 0 && table("Constraints", [["Constraint", ".prose", inequality]], constraints),
    el(
      "div.columns",
      jsonBlock("Settings", { id, goal, replications, budget, seed, lease_seconds }),
      Object.keys(model).length > 0 && jsonBlock("Fitted model", model),
    ),
  ];
}
