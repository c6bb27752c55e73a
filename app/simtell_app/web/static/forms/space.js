// The parts of a study's form that say where it may simulate.

import { el } from "../dom.js";
import { level } from "../format.js";
import { checkField, isNumber, listField, numberField, rowList, showIf, textField, valueOf } from "./fields.js";

const TYPES = {
  float: "Real number",
  int: "Whole number",
  bool: "Yes or no",
  categorical: "Categories",
  ordinal: "Ordered list",
};
const BOOLEANS = new Map(Object.entries({ true: true, yes: true, false: false, no: false }));

function listedValue(text) {
  return isNumber(text) ? Number(text) : ["true", "false"].includes(text) ? text === "true" : text;
}

/** The value that a user's text names. What it cannot be is passed on, for the server to refuse. */
export function valueFor({ type, values }, text) {
  if (text === undefined) return undefined;
  if (type === "bool") return BOOLEANS.get(text.toLowerCase()) ?? text;
  return values?.find((value) => `${value}` === text) ?? listedValue(text);
}

/** `study` is the one being edited, if any. */
function parameterRow(study, original = { type: "float" }) {
  const name = textField("Name", original.name, { required: true }, ".name");
  const type = listField("Type", TYPES, original.type);
  const low = numberField("From", original.low, { required: true });
  const high = numberField("To", original.high);
  const step = numberField("Step", original.step, { min: 0 });
  const log = checkField("Log scale", original.log);
  const listed = original.values?.join(", ");
  const values = textField("Values, with commas between", listed, { required: true }, ".grows");
  const baseline = textField("Baseline", study?.baseline?.[original.name], {}, ".short");
  const earlier = textField("In earlier runs", "", { required: true }, ".short");

  function parameter() {
    const common = { name: valueOf(name), type: valueOf(type) };
    if (!values.hidden) {
      // An untouched list is kept as it is, since its values may hold commas or look like numbers.
      const texts = (valueOf(values) ?? "").split(",").map((text) => text.trim());
      return { ...common, values: values.control.value === listed ? original.values : texts.filter(Boolean).map(listedValue) };
    }
    if (common.type === "bool") return common;
    const range = { ...common, low: valueOf(low), high: valueOf(high), step: valueOf(step), log: valueOf(log) };
    if (common.type === "int" || range.step) return range;
    return original.levels ? { ...range, levels: original.levels } : { ...range, continuous: true };
  }

  function sync({ hasBaseline }) {
    const kind = valueOf(type);
    showIf(["int", "float"].includes(kind), low, high, step, log);
    showIf(["categorical", "ordinal"].includes(kind), values);
    showIf(hasBaseline, baseline);
    showIf(study?.points_simulated > 0 && !study.parameters.some((known) => known.name === valueOf(name)), earlier);
    step.control.placeholder = kind === "int" ? "1" : original.levels ? `${original.levels} levels` : "none";
  }

  const valueIn = (label) => [valueOf(name), valueFor(parameter(), valueOf(label))];
  return {
    fields: [name, type, low, high, step, log, values, baseline, earlier],
    sync,
    parameter,
    baseline: () => valueIn(baseline),
    earlier: () => valueIn(earlier),
  };
}

function constraintRow(original) {
  if (!original || original.expression) {
    const properties = { required: true, placeholder: "agents * shift <= 240" };
    const expression = textField("Expression", original?.expression, properties, ".grows");
    return { fields: [expression], constraint: () => ({ expression: valueOf(expression) }) };
  }
  const { terms } = original;
  const sum = Object.entries(terms).map(([name, weight]) => (weight === 1 ? name : `${level(weight)} × ${name}`));
  const [min, max] = [numberField("At least", original.min), numberField("At most", original.max)];
  return {
    fields: [el("p.grows", sum.join(" + ")), min, max],
    constraint: () => ({ terms, min: valueOf(min), max: valueOf(max) }),
  };
}

function pointOf(entries) {
  const given = entries.filter(([, value]) => value !== undefined);
  return given.length ? Object.fromEntries(given) : null;
}

export function createSpaceFields(study) {
  const parameters = rowList({
    title: "Parameters",
    noun: "parameter",
    help: "What you can choose. The baseline, such as today's setting, is optional: the answer is compared with it.",
    items: study?.parameters ?? [undefined],
    createRow: (parameter) => parameterRow(study, parameter),
  });
  const constraints = rowList({
    title: "Constraints",
    noun: "constraint",
    help: "Rules between parameters that every setting must keep.",
    items: study?.constraints ?? [],
    createRow: constraintRow,
  });
  return {
    elements: [parameters.element, constraints.element],
    sync: (state) => parameters.rows().forEach((row) => row.sync(state)),
    read: () => ({
      parameters: parameters.rows().map((row) => row.parameter()),
      constraints: constraints.rows().map((row) => row.constraint()),
      baseline: pointOf(parameters.rows().map((row) => row.baseline())),
    }),
    fill: () => pointOf(parameters.rows().map((row) => row.earlier())) ?? undefined,
  };
}
