// The parts of a study's form that say what it measures, and what it is for.

import { el, fill } from "../dom.js";
import { listField, numberField, rowList, showIf, textField, valueOf } from "./fields.js";

const AIMS = { minimize: "Minimise", maximize: "Maximise", record: "No aim" };

/** The `{output, direction, tolerance}` of each output that a goal aims at. */
function objectivesOf({ goal, outputs }) {
  const direction = goal.kind === "maximize" ? "maximize" : "minimize";
  return goal.objectives ?? [{ output: goal.output ?? outputs?.[0].name, direction, tolerance: goal.tolerance }];
}

function outputRow({ name: named, unit: inUnit, direction = "record", tolerance: within } = {}) {
  const name = textField("Name", named, { placeholder: "output" }, ".name");
  const unit = textField("Unit", inUnit, {}, ".short");
  const aim = listField("Aim", AIMS, direction);
  const tolerance = numberField("Tolerance", within, { min: 0 });
  const isAimedAt = () => aim.control.value !== "record";
  return {
    fields: [name, unit, aim, tolerance],
    isAimedAt,
    sync({ isSearch, hasTolerance }, isMain) {
      showIf(isSearch, aim);
      showIf(hasTolerance && (isSearch ? isAimedAt() : isMain), tolerance);
    },
    output: () => ({ name: valueOf(name), unit: valueOf(unit) }),
    objective: () => ({ output: valueOf(name), direction: valueOf(aim), tolerance: valueOf(tolerance) ?? null }),
  };
}

function limitRow(original = {}) {
  const output = listField("Output", {});
  const [min, max] = [numberField("At least", original.min), numberField("At most", original.max)];
  const tolerance = numberField("Tolerance", original.tolerance, { min: 0 });
  let chosen = original.output;
  output.control.required = true;
  output.control.oninput = () => (chosen = output.control.value);
  return {
    fields: [output, min, max, tolerance],
    sync(names) {
      const options = names.map((name) => el("option", { value: name }, name));
      fill(output.control, el("option", { value: "" }, "Choose…"), options);
      output.control.value = names.includes(chosen) ? chosen : "";
    },
    limit: () => ({ output: valueOf(output), min: valueOf(min), max: valueOf(max), tolerance: valueOf(tolerance) }),
  };
}

export function createGoalFields(study) {
  const aims = study ? objectivesOf(study) : [{ direction: "minimize" }];
  const outputs = rowList({
    title: "Outputs",
    noun: "output",
    help: "What one replication gives. The tolerance is the smallest difference that matters to you. Aim at several outputs to see their trade-off.",
    items: (study?.outputs ?? [{}]).map((output) => ({ ...output, ...aims.find((aim) => aim.output === output.name) })),
    createRow: outputRow,
  });
  const limits = rowList({
    title: "Limits",
    noun: "limit",
    help: "Bounds on an output's mean. A setting that meets a limit by less than its tolerance may be passed over.",
    items: study?.goal.subject_to ?? [],
    createRow: limitRow,
  });
  const mainRow = () => outputs.rows().find((row) => row.isAimedAt()) ?? outputs.rows()[0];

  function namedOutputs() {
    const listed = outputs.rows().map((row) => row.output());
    const isUnnamed = listed.length === 1 && !listed[0].name && !listed[0].unit;
    return isUnnamed ? undefined : listed.map(({ name = "output", unit }) => ({ name, unit }));
  }

  /** `kind` is "search" or the goal's own. */
  function goal(kind) {
    const { output, tolerance } = mainRow()?.objective() ?? {};
    if (kind !== "search") return kind === "metamodel" ? { kind, output, tolerance } : { kind };
    const aimed = outputs.rows().filter((row) => row.isAimedAt());
    const objectives = aimed.map((row) => row.objective());
    const limited = { subject_to: limits.rows().map((row) => row.limit()) };
    if (!objectives.length) throw new Error("Choose an output to minimise or maximise.");
    if (objectives.length > 1) return { kind: "pareto", objectives, ...limited };
    return { kind: objectives[0].direction, output, tolerance, ...limited };
  }

  return {
    elements: [outputs.element, limits.element],
    sync(state) {
      const names = (namedOutputs() ?? []).map(({ name }) => name);
      for (const row of outputs.rows()) row.sync(state, row === mainRow());
      for (const row of limits.rows()) row.sync(names);
      limits.element.hidden = limits.element.disabled = !state.hasLimits;
    },
    read: (kind) => ({ outputs: namedOutputs(), goal: goal(kind) }),
    objectiveCount: () => outputs.rows().filter((row) => row.isAimedAt()).length,
  };
}
