// A study's page: the answer first, then the evidence, then the data.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { jsonBlock } from "../json-block.js";
import { studyName } from "../labels.js";
import { poll, whenChanged } from "../polling.js";
import { showSections } from "../sections.js";
import { createActions } from "./actions.js";
import { createByHand } from "./by-hand.js";
import { createPlots } from "./plots.js";
import { createAllResults, createAllTrials, createLatestTrials } from "./records.js";

/** The point of the front that a click or a key picks: a row's button, or the dot that a plot shows a tip for. */
function pickedBy({ target }) {
  const row = target.closest("[data-pick]");
  return row ? JSON.parse(row.dataset.pick) : target.closest("svg.plot")?.value?.[3];
}

/** Lays the page out, and gives the function that brings it up to date. */
function layOut(view, first, refresh) {
  const places = Object.fromEntries(["title", "findings", "evidence", "definition"].map((name) => [name, el("div.stack")]));
  const plots = createPlots(first);
  const byHand = createByHand(first, refresh);
  const actions = createActions(first, refresh, { runByHand: byHand.open, choices: plots.choices });
  const records = [
    createLatestTrials("running", "Running trials"),
    createLatestTrials("failed", "Failed trials"),
    createAllTrials(first),
    createAllResults(first, actions.act),
  ];
  const model = el("div.stack");
  document.title = `${studyName(first)} · Simtell`;
  view.replaceChildren(
    places.title,
    actions.element,
    actions.outcome,
    byHand.element,
    places.findings,
    plots.element,
    places.evidence,
    ...records.map(({ element }) => element),
    places.definition,
    el("details.card", el("summary", "The fitted model"), model),
  );
  // Plot keeps a tip's `pointerdown` to itself, so this listens on the way down.
  const pick = (event) => pickedBy(event) && (plots.pick(pickedBy(event)), refresh());
  places.findings.addEventListener("click", pick, { capture: true });

  const showFindings = whenChanged(
    (study) => [study, plots.picked()],
    async (study) => {
      const sections = await get(`/dashboard/studies/${study.id}`, { picked: plots.picked() });
      for (const [name, place] of Object.entries(places)) showSections(place, sections[name]);
      fill(model, jsonBlock(`Study ${study.id}`, study.model));
      model.parentElement.hidden = !Object.keys(study.model).length;
    },
  );
  return (study) => Promise.all([showFindings(study), ...[actions, byHand, plots, ...records].map((part) => part.update(study))]);
}

export function showStudy(view, path) {
  let update;
  const refresh = poll(async () => {
    const study = await get(path, { wait: 0 });
    // A name can pass to another study once this one is deleted; an id cannot.
    path = `/studies/${study.id}`;
    update ??= layOut(view, study, refresh);
    await update(study);
    return study.status === "running" || !study.up_to_date ? "busy" : "quiet";
  });
}
