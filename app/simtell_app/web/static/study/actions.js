// The buttons that change a study, or move its data.

import { request, send } from "../api.js";
import { field, openDialog } from "../dialog.js";
import { button, el, saveFile } from "../dom.js";
import { count, number } from "../format.js";
import { aimsAtConfidence, effortNoun, optimises, studyName } from "../labels.js";

const XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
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

function toleranceForm(study, patch) {
  const meaning = optimises(study)
    ? "The smallest difference in the output that matters."
    : "The standard error to reach.";
  return {
    title: "Set tolerance",
    help: `${meaning} A study that met its tolerance goes on if you tighten it.`,
    fields: field("Tolerance", { name: "tolerance", value: study.goal.tolerance ?? "", ...POSITIVE }),
    submit: ({ tolerance: { valueAsNumber: tolerance } }) =>
      patch({ goal: { tolerance } }, `The tolerance is now ${number(tolerance)}.`),
  };
}

function uploadForm(study, done) {
  const marks = [
    ["", "Detect"],
    ["point", "Point (1.5)"],
    ["comma", "Comma (1,5)"],
  ];
  const options = el(
    "div.stack",
    field("Output column", { name: "output", placeholder: "output" }),
    field("Sheet of a workbook", { name: "sheet" }),
    el(
      "label",
      "Decimal mark",
      el(
        "select",
        { name: "decimal" },
        marks.map(([value, text]) => el("option", { value }, text)),
      ),
    ),
    el("div.row", field("Count every row, even if uploaded before", { name: "force", type: "checkbox" })),
  );
  return {
    title: "Upload data",
    help: "A CSV or .xlsx file with a column for each parameter, and either output or n, mean and variance.",
    fields: [
      field("File", { name: "file", type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true }),
      el("details", el("summary.muted", "Options"), options),
    ],
    async submit({ file, output, sheet, decimal, force }) {
      const [body] = file.files;
      const given = [output, sheet, decimal].filter(({ value }) => value).map(({ name, value }) => [name, value]);
      const query = new URLSearchParams([...given, ["force", force.checked]]);
      const headers = { "Content-Type": /\.xlsx$/i.test(body.name) ? XLSX : "text/csv" };
      const reply = await request(`/studies/${study.id}/import?${query}`, { method: "POST", headers, body });
      const skipped = reply.duplicates ? ` Skipped ${count(reply.duplicates, "row")} that the study already had.` : "";
      done(`Stored ${count(reply.accepted, "row")}.${skipped}`);
    },
  };
}

/** A study that met its tolerance can fall short again when late results arrive. */
function canResume(study) {
  const { status, stop_reason: reason, assurance, goal } = study;
  const relapsed = reason === "tolerance_met" && aimsAtConfidence(study) && assurance?.probability < goal.confidence;
  return relapsed || ["paused", "failed"].includes(status);
}

export function createActions(study, refresh) {
  const path = `/studies/${study.id}`;
  const outcome = el("p.notice", { role: "status" });

  function tell(message, tone) {
    outcome.className = `notice ${tone}`;
    outcome.textContent = message;
  }

  function done(message) {
    tell(message, "good");
    refresh();
  }

  async function patch(changes, message) {
    study = await send("PATCH", path, changes);
    done(message);
  }

  async function exportCsv() {
    saveFile(`${studyName(study)}.csv`, await request(`${path}/export`, {}, (response) => response.blob()));
  }

  const reporting = (act) => () => act().catch((error) => tell(error.message, "bad"));
  const pauseOrResume = button(
    "",
    reporting(() => patch({ status: canResume(study) ? "running" : "paused" }, "")),
  );
  const budget = button("", () => openDialog(budgetForm(study, patch)));
  const element = el(
    "div.row",
    pauseOrResume,
    budget,
    "tolerance" in study.goal && button("Set tolerance", () => openDialog(toleranceForm(study, patch))),
    button("Upload data", () => openDialog(uploadForm(study, done))),
    button("Export CSV", reporting(exportCsv)),
  );

  return {
    element,
    outcome,
    update(latest) {
      study = latest;
      pauseOrResume.textContent = canResume(study) ? "Resume" : "Pause";
      pauseOrResume.hidden = study.status === "finished" && !canResume(study);
      budget.textContent = study.budget == null ? "Set budget" : "Add budget";
      budget.hidden = study.goal.kind === "design" && study.budget == null;
    },
  };
}
