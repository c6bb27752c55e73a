// The buttons that change a study, or move its data.

import { address, request, send, withQuery } from "../api.js";
import { openDialog } from "../dialog.js";
import { button, el, saveFile } from "../dom.js";
import { count, number } from "../format.js";
import { field } from "../forms/fields.js";
import { queueForm } from "../forms/queue.js";
import { editForm } from "../forms/study.js";
import { openUpload } from "../forms/upload.js";
import { effortNoun, studyName } from "../labels.js";

// For this long, the outcome of an action stays in view wherever the page is scrolled.
const FRESH_MS = 6000;
const POSITIVE = { type: "number", step: "any", min: 0, required: true };

function budgetForm(study, patch) {
  const { budget, budget_used: used } = study;
  const noun = effortNoun(study);
  const whole = study.goal.effort === "time" ? {} : { step: 1, min: 1 };
  const now = budget == null ? "There is no budget yet" : `The budget is ${count(budget, noun)}`;
  const met =
    study.stop_reason === "tolerance_met" ? " The tolerance is met, so tighten it too if the study should go on." : "";
  return {
    title: budget == null ? "Set budget" : "Add budget",
    help: `${now}; ${number(used)} spent.${met}`,
    fields: field(`Further ${noun}s`, { name: "amount", ...POSITIVE, ...whole }),
    async submit({ amount }) {
      const total = (budget ?? used) + amount.valueAsNumber;
      await patch({ budget: total }, `The budget is now ${count(total, noun)}.`);
    },
  };
}

function toleranceForm({ goal }, patch) {
  const meaning =
    goal.kind === "metamodel" ? "The standard error to reach." : "The smallest difference in the output that matters.";
  return {
    title: "Set tolerance",
    help: `${meaning} A study that met its tolerance goes on if you tighten it.`,
    fields: field("Tolerance", { name: "tolerance", value: goal.tolerance ?? "", ...POSITIVE }),
    submit: ({ tolerance: { valueAsNumber: tolerance } }) =>
      patch({ goal: { tolerance } }, `The tolerance is now ${number(tolerance)}.`),
  };
}

function deletionForm(study) {
  const results = count(study.replications_used, "replication");
  return {
    title: "Delete the study",
    help: `This removes ${studyName(study)} and its ${results} for good. To keep the results, export them first.`,
    action: "Delete for good",
    style: ".danger",
    // The keyboard starts here, so that Enter alone deletes nothing.
    fields: el("div.row", field("I no longer need it", { type: "checkbox", required: true })),
    async submit() {
      await request(`/studies/${study.id}`, { method: "DELETE" });
      location.replace(address("/"));
    },
  };
}

/** A study that met its tolerance can fall short again when late results arrive. */
function canResume({ status, stop_reason: reason, assurance, goal }) {
  const aimsAtConfidence = (goal.method ?? "auto") === "auto" && goal.model == null;
  const relapsed = reason === "tolerance_met" && aimsAtConfidence && (assurance?.probability ?? 1) < goal.confidence;
  return relapsed || ["paused", "failed"].includes(status);
}

export function createActions(study, refresh, { runByHand, choices }) {
  const path = `/studies/${study.id}`;
  const outcome = el("p.notice.outcome", { role: "status" });
  let fading;

  function tell(message, tone) {
    outcome.className = `notice outcome fresh ${tone}`;
    outcome.textContent = message ?? "";
    clearTimeout(fading);
    fading = setTimeout(() => outcome.classList.remove("fresh"), FRESH_MS);
  }

  function done(message) {
    tell(message, "good");
    refresh();
  }

  async function patch(changes, message) {
    study = await send("PATCH", path, changes);
    done(message);
  }

  const act = (work) => work().then(done, (error) => tell(error.message, "bad"));
  const download = (route, extension) =>
    act(async () => {
      tell("Preparing the file…", "");
      saveFile(`${studyName(study)}.${extension}`, await request(`${path}/${route}`, {}, (reply) => reply.blob()));
    });
  const pauseOrResume = button("", () => act(() => patch({ status: canResume(study) ? "running" : "paused" })));
  const budget = button("", () => openDialog(budgetForm(study, patch)));
  const tolerance = button("Set tolerance", () => openDialog(toleranceForm(study, patch)));
  const edit = button("Edit", () => openDialog(editForm(study, patch)));
  const element = el(
    "div.row.spread",
    el(
      "div.row",
      pauseOrResume,
      budget,
      tolerance,
      edit,
      button("Run by hand", runByHand),
      button("Queue points", () => openDialog(queueForm(study, choices().picked, done))),
    ),
    el(
      "div.row",
      button("Upload data", () => openUpload(study, done)),
      button("Export CSV", () => download("export", "csv")),
      button("Report", () => download(withQuery("report", choices()), "html")),
      button("Delete", () => openDialog(deletionForm(study))),
    ),
  );

  return {
    element,
    outcome,
    act,
    update(latest) {
      study = latest;
      pauseOrResume.textContent = canResume(study) ? "Resume" : "Pause";
      pauseOrResume.hidden = study.status === "finished" && !canResume(study);
      budget.textContent = study.budget == null ? "Set budget" : "Add budget";
      budget.hidden = study.goal.kind === "design" && study.budget == null;
      tolerance.hidden = !("tolerance" in study.goal);
      edit.hidden = ["design", "reconstruct", "integrate"].includes(study.goal.kind);
    },
  };
}
