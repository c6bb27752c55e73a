// What a study has found, in words and a few figures.

import { el, figures } from "../dom.js";
import { capitalised, chance, count, number, percent, point, withError } from "../format.js";
import { aimsAtConfidence, effortNoun, optimises, outputNoun } from "../labels.js";

const SCOPES = {
  all: ["no other point", "all points weighed"],
  regions: ["no point in the regions it searched", "searched regions only"],
  sampled: ["none of the points it sampled", "sampled points only"],
};

const DESIGN_ESTIMATES = { quadrature: "integral", regression: "trend's coefficient" };

const strong = (text) => el("strong", text);

/** The root mean square of the predictions' standard deviations, if the method reports it. */
export function typicalError({ model }) {
  return model.criterion?.name === "imse" ? model.criterion.std : model.rms_error;
}

/** Whether the goal is good predictions, and not an integral or an average. */
export function leadsWithError(study) {
  return typicalError(study) != null && study.goal.kind !== "integrate";
}

/** Which points the assurance speaks of. */
export function scopeNote({ scope }) {
  return SCOPES[scope][1];
}

/** The assurance may be a lower bound, so a low one says only that nothing is established. */
function assuranceInWords(study) {
  const { assurance, goal } = study;
  if (goal.tolerance == null) return "Set a tolerance to see how sure the model is that no point beats it by more.";
  if (assurance?.probability == null) return "It is too early to say how sure that is.";
  const [none] = SCOPES[assurance.scope];
  const margin = `by more than ${number(goal.tolerance)}`;
  const caveat = assurance.scope !== "all" && " A better point may lie elsewhere.";
  const assured = strong(chance(assurance.probability));
  if (assurance.probability >= goal.confidence)
    return ["The model is ", assured, ` sure that ${none} beats it ${margin}.`, caveat];
  const aim = aimsAtConfidence(study)
    ? `, short of the ${percent(goal.confidence)} asked for.`
    : ". This method stops on expected improvement, not on assurance.";
  return [`It may yet be beaten ${margin}: the assurance that ${none} does so is `, assured, aim];
}

function optimumAnswer(study) {
  const { best, assurance, goal } = study;
  const value = withError(best.mean, best.std_error);
  const settled = study.stop_reason === "tolerance_met";
  return {
    headline: [settled ? "The best point is " : "The best point so far is ", strong(point(best.point))],
    words: ["Its expected output is ", strong(value), ". ", assuranceInWords(study)],
    figures: [
      { label: "Expected output", value, note: `95% interval, ${count(best.replications, "replication")}` },
      assurance?.probability != null && {
        label: "Assurance",
        value: chance(assurance.probability),
        share: assurance.probability,
        note: `tolerance ${number(goal.tolerance)}, ${scopeNote(assurance)}`,
      },
    ],
  };
}

export function estimateName({ goal, model }) {
  if (goal.kind === "integrate") return "integral";
  if (goal.kind === "design") return DESIGN_ESTIMATES[model.purpose] ?? "weighted sum of the outputs";
  return Object.keys(goal.weight ?? {}).length ? "weighted average output" : "average output";
}

function checkInWords({ leave_one_out: check }) {
  return check && ` Left out in turn, ${number(100 * check.coverage, 2)}% of the points fall in their 95% intervals.`;
}

function estimateAnswer(study) {
  const { estimate, goal, model } = study;
  const noun = estimateName(study);
  const value = estimate && withError(estimate.value, estimate.std);
  const error = typicalError(study);
  const points = count(study.points_simulated, "point");
  return {
    headline: leadsWithError(study)
      ? ["Predictions are typically off by ", strong(number(error, 2))]
      : [`The ${noun} is `, strong(value)],
    words: [
      leadsWithError(study)
        ? `That is the model's own root-mean-square error over the whole range, from results at ${points}.`
        : `That is the model's 95% interval, from results at ${points}.`,
      model.design?.points_told < model.design?.points && ` The design has ${number(model.design.points)} points.`,
      goal.tolerance != null && ` The study aims for a standard error of ${number(goal.tolerance)}.`,
      checkInWords(model),
    ],
    figures: [
      estimate && { label: capitalised(noun), value, note: "95% interval" },
      error != null && { label: "Prediction error", value: number(error, 2), note: "root mean square" },
    ],
  };
}

function earlyAnswer(study) {
  const { status, goal, budget, model, replications_used: told } = study;
  const ended = ["finished", "failed"].includes(status);
  const results = `${count(told, outputNoun(study))} at ${count(study.points_simulated, "point")}`;
  if (told && model.design) {
    const run = `${number(model.design.points_told)} of the design's ${count(model.design.points, "point")}`;
    const words = ["The predictions below are fitted to them.", checkInWords(model)];
    return { headline: ["There are results at ", strong(run)], words };
  }
  if (ended) return { headline: "The study ended without an answer", words: told > 0 && `It has ${results}.` };
  if (told) return { headline: "No answer yet", words: `It has ${results}, and has not fitted a model to them yet.` };
  const asks = goal.kind !== "metamodel" || budget != null;
  return {
    headline: "No results yet",
    words: asks
      ? "The answer will appear here once a simulator has told its first results. You can also upload data that you have."
      : "This study has no budget, so it hands out no trials. Upload data, or set a budget.",
  };
}

function stateInWords({ status, stop_reason: reason, goal, up_to_date: current, best, estimate }) {
  if (status === "paused") return "Paused: no trials are handed out, but results still count.";
  if (reason === "budget_spent" && goal.tolerance != null) return "The budget ran out first. Add budget to go on.";
  // A running study is nearly always a few results behind, and the words would flicker.
  return status !== "running" && !current && (best || estimate) && "The latest results are not in this answer yet.";
}

function effortFigures(study) {
  const { budget, budget_used: used, replications_used: told, trial_counts: trials } = study;
  const noun = effortNoun(study);
  return [
    budget == null
      ? { label: "Spent", value: number(used), note: `${noun}s, with no budget` }
      : { label: "Budget spent", value: number(used), share: used / budget, note: `of ${count(budget, noun)}` },
    {
      label: "Points simulated",
      value: number(study.points_simulated),
      note: `${count(told, outputNoun(study))} told`,
    },
    {
      label: "Trials done",
      value: number(trials.done),
      note: `${number(trials.running)} running, ${number(trials.failed)} failed`,
    },
  ];
}

function answerOf(study) {
  if (optimises(study)) return study.best ? optimumAnswer(study) : earlyAnswer(study);
  return study.estimate || typicalError(study) != null ? estimateAnswer(study) : earlyAnswer(study);
}

export function answerContent(study) {
  const answer = answerOf(study);
  const headline = el("h2.headline", answer.headline);
  headline.classList.toggle("long", headline.textContent.length > 120);
  const state = stateInWords(study);
  return [
    headline,
    el("p", answer.words, state && [" ", el("span.muted", state)]),
    study.warnings.map((warning) => el(`p.notice.${warning === study.error ? "bad" : "warn"}`, warning)),
    figures(answer.figures, effortFigures(study)),
  ];
}
