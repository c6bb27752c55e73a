// What studies, designs and their parts are called.

import { el } from "./dom.js";

const DESIGN_KINDS = { allocation: "Allocation", bayes: "Bayes", regular: "Regular" };

const STATES = {
  queued: ["Queued", ""],
  running: ["Running", ""],
  done: ["Done", ".good"],
  failed: ["Failed", ".bad"],
  dropped: ["Dropped", ".warn"],
};

/** Of a design or a trial. */
export function stateBadge({ status }) {
  const [text, tone] = STATES[status];
  return el(`span.badge${tone}`, text);
}

export function studyName(study) {
  return study.name ?? `Study ${study.id.slice(0, 8)}`;
}

export function designName(design) {
  return `${DESIGN_KINDS[design.kind]} design ${design.id.slice(0, 8)}`;
}

/** Each is `{name, unit, label}`. A study that names no output has one, whose name is null. */
export function outputsOf(study) {
  if (!study.outputs) return [{ name: null, label: "output" }];
  return study.outputs.map(({ name, unit }) => ({ name, unit, label: unit ? `${name} (${unit})` : name }));
}

/** What the budget counts. */
export function effortNoun({ goal }) {
  if (goal.effort === "time") return "time unit";
  return ["reconstruct", "integrate"].includes(goal.kind) ? "evaluation" : "replication";
}
