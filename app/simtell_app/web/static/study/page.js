// A study's page: the answer first, then the evidence.

import { get } from "../api.js";
import { card, el, fill, fillOrHide } from "../dom.js";
import { count } from "../format.js";
import { GOALS, stateBadge, studyName } from "../labels.js";
import { poll } from "../polling.js";
import { createActions } from "./actions.js";
import { alternativesContent } from "./alternatives.js";
import { answerContent } from "./answer.js";
import { definitionContent } from "./definition.js";
import { createProgress } from "./progress.js";
import { createRoughness } from "./roughness.js";
import { createSurface } from "./surface.js";
import { createTrials } from "./trials.js";

function titleContent(study) {
  const { goal, parameters, constraints } = study;
  const facts = [count(parameters.length, "parameter"), constraints.length && count(constraints.length, "constraint")];
  const aim = goal.design ? el("a", { href: `/designs/${goal.design}` }, GOALS.design) : GOALS[goal.kind];
  return [
    el("h1", studyName(study)),
    stateBadge(study),
    el("span.muted", aim, ` · ${facts.filter(Boolean).join(" · ")}`),
  ];
}

/** Lays the page out, and gives the function that brings it up to date. */
function layOut(view, first, refresh) {
  const title = el("div.row");
  const actions = createActions(first, refresh);
  const answer = card("Answer");
  const alternatives = card("Leading alternatives");
  const definition = el("div.stack");
  const plots = [createSurface(first), createRoughness(), createProgress()];
  const trials = [createTrials("running", "Running trials"), createTrials("failed", "Failed trials")];
  document.title = `${studyName(first)} · Simtell`;
  view.replaceChildren(
    el("div.row.spread", title, actions.element),
    actions.outcome,
    answer,
    ...plots.map(({ element }) => element),
    alternatives,
    ...trials.map(({ element }) => element),
    el("details.card", el("summary", "Definition and model"), definition),
  );
  return async (study) => {
    fill(title, titleContent(study));
    fill(answer, answerContent(study));
    fillOrHide(alternatives, alternativesContent(study));
    fill(definition, definitionContent(study));
    await Promise.all([actions, ...plots, ...trials].map((part) => part.update(study)));
  };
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
