// What studies and designs, and their states, are called.

import { el } from "./dom.js";

export const GOALS = {
  minimize: "Minimise",
  maximize: "Maximise",
  metamodel: "Metamodel",
  reconstruct: "Reconstruct",
  integrate: "Integrate",
  design: "Run a design",
};

export const DESIGN_KINDS = { allocation: "Allocation", bayes: "Bayes", regular: "Regular" };

const STATES = {
  queued: ["Queued", ""],
  running: ["Running", ""],
  paused: ["Paused", ".warn"],
  failed: ["Failed", ".bad"],
  done: ["Done", ".good"],
  finished: ["Finished", ".good"],
  tolerance_met: ["Tolerance met", ".good"],
  budget_spent: ["Budget spent", ".good"],
  short_of_tolerance: ["Out of budget", ".warn"],
};

export function stateBadge({ status, stop_reason: reason, goal }) {
  const state = reason === "budget_spent" && goal.tolerance != null ? "short_of_tolerance" : reason;
  const [text, tone] = STATES[state] ?? STATES[status];
  return el(`span.badge${tone}`, text);
}

export function studyName(study) {
  return study.name ?? `Study ${study.id.slice(0, 8)}`;
}

export function designName(design) {
  return `${DESIGN_KINDS[design.kind]} design ${design.id.slice(0, 8)}`;
}

export function optimises(study) {
  return ["minimize", "maximize"].includes(study.goal.kind);
}

/** The published methods stop on expected improvement, whatever the assurance. */
export function aimsAtConfidence({ goal }) {
  return goal.method === "auto" && goal.model == null;
}

export function isNoiseless(study) {
  return ["reconstruct", "integrate"].includes(study.goal.kind);
}

/** What one output is called. */
export function outputNoun(study) {
  return isNoiseless(study) ? "evaluation" : "replication";
}

/** What the budget counts. */
export function effortNoun(study) {
  return study.goal.effort === "time" ? "time unit" : outputNoun(study);
}
