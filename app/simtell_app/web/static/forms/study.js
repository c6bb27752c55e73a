// The form that creates a study, and the one that edits it.

import { address, send } from "../api.js";
import { el } from "../dom.js";
import { checkField, listField, numberField, showIf, textField, valueOf } from "./fields.js";
import { createGoalFields } from "./goal.js";
import { createSpaceFields } from "./space.js";

const PURPOSES = {
  search: "Find the best setting",
  kn: "Pick the best of a short list of scenarios",
  metamodel: "Learn the whole response",
  reconstruct: "Reconstruct a rough function",
  integrate: "Integrate a rough function",
};
const WHOLE = { min: 1, step: 1 };
const MOST_REPLICATIONS = 50;
const WEEK_SECONDS = 7 * 86_400;

function purposeOf({ kind, method }) {
  return method === "kn" ? "kn" : kind in PURPOSES ? kind : "search";
}

/** What both forms have. `settings` is the row of fields about effort, and `onSync` keeps any more in step. */
function createDefinitionFields(study, purposes, onSync = () => {}) {
  const purpose = listField("Purpose", purposes, study && purposeOf(study.goal));
  const [space, goal] = [createSpaceFields(study), createGoalFields(study)];
  const budget = numberField("Budget", study?.budget, study?.goal.effort === "time" ? { min: 0 } : WHOLE);
  const percent = Number((100 * (study?.goal.confidence ?? 0.95)).toPrecision(12));
  const confidence = numberField("Confidence (%)", percent, { min: 0, max: 100, required: true });
  const confirm = numberField("Confirming runs", study?.goal.confirm, { min: 2, step: 1 });
  const help = "The budget counts replications. Give a budget, a tolerance or both; the study stops at whichever comes first.";
  const heading = el("div.fields", purpose);
  const settings = el("div.fields", budget, confidence, confirm);
  const effort = el("fieldset", el("legend", "Effort"), el("p.muted", help), settings);
  const element = el("div.stack", { onchange: sync, oninput: sync }, heading, space.elements, goal.elements, effort);

  function sync() {
    const chosen = valueOf(purpose);
    const isSearch = ["search", "kn"].includes(chosen);
    const isRough = ["reconstruct", "integrate"].includes(chosen);
    const hasOneBest = isSearch && goal.objectiveCount() < 2;
    space.sync({ hasBaseline: isSearch });
    goal.sync({ isSearch, hasTolerance: !isRough, hasLimits: chosen === "search" });
    showIf(isSearch, confidence);
    showIf(hasOneBest, confirm);
    onSync({ chosen, isSearch, isRough });
  }

  function read() {
    const chosen = valueOf(purpose);
    const definition = { ...space.read(), ...goal.read(chosen === "kn" ? "search" : chosen) };
    if (!confidence.hidden) definition.goal.confidence = Number((valueOf(confidence) / 100).toPrecision(12));
    if (!confirm.hidden) definition.goal.confirm = valueOf(confirm) ?? null;
    if (chosen === "kn") definition.goal.method = "kn";
    return { ...definition, budget: valueOf(budget) ?? null };
  }

  return { element, heading, settings, sync, read, fill: space.fill };
}

export function creationForm() {
  const name = textField("Study name", "", {}, ".grows");
  const most = numberField("Most runs a trial", MOST_REPLICATIONS, { ...WHOLE, required: true });
  const shared = checkField("Share seeds between settings", true);
  const noiseless = checkField("The simulator has no noise");
  const byHand = checkField("I will run it by hand, so hold trials for a week");
  const fields = createDefinitionFields(null, PURPOSES, ({ chosen, isSearch, isRough }) => {
    showIf(!isRough && chosen !== "kn", noiseless);
    showIf(!isRough && !valueOf(noiseless), most);
    showIf(isSearch && !valueOf(noiseless), shared);
  });
  fields.heading.prepend(name);
  fields.settings.append(most);
  fields.settings.after(el("div.fields", shared, noiseless, byHand));
  fields.sync();
  return {
    title: "New study",
    action: "Create the study",
    style: ".wide",
    fields: fields.element,
    async submit() {
      const definition = fields.read();
      const study = await send("POST", "/studies", {
        ...definition,
        name: valueOf(name),
        goal: { ...definition.goal, common_random_numbers: valueOf(shared) },
        max_replications: valueOf(most),
        deterministic: valueOf(noiseless),
        lease_seconds: valueOf(byHand) ? WEEK_SECONDS : undefined,
      });
      location.assign(address(`/studies/${study.id}`));
    },
  };
}

/** The fields of `after` that differ from those of `before`. */
function changes(before, after) {
  const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name]);
  return Object.fromEntries(Object.entries(after).filter(differs));
}

export function editForm(study, patch) {
  const purpose = purposeOf(study.goal);
  const offered = purpose === "kn" ? ["kn"] : ["search", "metamodel"];
  const fields = createDefinitionFields(study, Object.fromEntries(offered.map((name) => [name, PURPOSES[name]])));
  fields.sync();
  const before = fields.read();
  return {
    title: "Edit the study",
    help: "Every result is kept, even one that falls outside the new ranges. The study has to earn its answer again.",
    action: "Save the changes",
    style: ".wide",
    fields: fields.element,
    async submit() {
      // Only what was touched is sent, so that what the form cannot show stays as it is.
      const after = fields.read();
      const edit = changes(before, after);
      if (edit.goal && after.goal.kind === before.goal.kind) edit.goal = changes(before.goal, after.goal);
      if (Object.keys(edit).length) await patch({ ...edit, fill: fields.fill() }, "The study is changed.");
    },
  };
}
