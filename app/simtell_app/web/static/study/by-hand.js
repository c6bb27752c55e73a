// Running a study by hand, for a simulator with no scripting: settings out, results in.

import { get, send } from "../api.js";
import { button, el, fill } from "../dom.js";
import { count, number, point } from "../format.js";
import { field, parseNumber } from "../forms/fields.js";
import { outputsOf } from "../labels.js";
import { whenChanged } from "../polling.js";
import { readRunSheet, saveRunSheet, seedsOf } from "./run-sheet.js";

const WORKER = "by hand";
const SEEDS_SHOWN = 50;
const NO_TRIALS = {
  finished: "The study has finished, so there is nothing to run.",
  paused: "The study is paused. Resume it to get settings.",
  failed: "The study has failed. Resume it to get settings.",
  running: "There is nothing to run until the results of the open trials are in.",
};

/** One trial's settings, with a box for each output. `result()` is null while nothing is entered. */
function createEntry(study, trial) {
  const outputs = outputsOf(study);
  const boxes = outputs.map(() => el("textarea", { rows: 1, spellcheck: false }));
  const failed = field("It failed", { type: "checkbox" });
  const seeds = seedsOf(trial).slice(0, SEEDS_SHOWN).join(", ") + (trial.replications > SEEDS_SHOWN ? ", …" : "");
  const task = trial.time
    ? `Run for a time of ${number(trial.time, 6)} on seed ${trial.seed}, in ${trial.replications} equal batches.`
    : `Run ${count(trial.replications, "replication")}, on ${trial.replications > 1 ? "seeds" : "seed"} ${seeds}.`;
  const element = el(
    "fieldset.entry",
    el("legend", `Trial ${trial.number}: ${point(trial.point)}`),
    el("p.muted", task),
    el(
      "div.fields",
      outputs.map(({ label }, index) => el("label.grows", label, boxes[index])),
      el("div.row", failed),
    ),
  );

  function valuesIn(box, { label }) {
    // A comma counts as a separator only before a space, so that 1,5 is never taken for two numbers.
    const words = box.value.split(/,?\s+|;/).filter(Boolean);
    const place = `Trial ${trial.number}, ${label}`;
    if (words.length > trial.replications) {
      throw new Error(`${place}: there are ${words.length} numbers for ${count(trial.replications, "replication")}.`);
    }
    return words.map((word) => parseNumber(word, place));
  }

  function result() {
    const given = outputs.map((output, index) => [output.name, valuesIn(boxes[index], output)]);
    const filled = given.filter(([, values]) => values.length);
    if (failed.control.checked) {
      if (filled.length) throw new Error(`Trial ${trial.number} has results, but is marked as failed.`);
      return { trial: trial.id, error: "Marked as failed on the dashboard." };
    }
    if (!filled.length) return null;
    return { trial: trial.id, outputs: study.outputs ? Object.fromEntries(filled) : filled[0][1] };
  }

  return { trial, element, result, enter: (columns) => columns.forEach((values, index) => (boxes[index].value = values.join(" "))) };
}

export function createByHand(study, refresh) {
  const path = `/studies/${study.id}`;
  const entries = new Map();
  const message = el("p.notice", { role: "note", ariaLive: "polite" });
  const list = el("div.stack");
  const amount = field("Trials", { type: "number", min: 1, max: 100, step: 1, value: 4 });
  const upload = el("input", { type: "file", accept: ".csv,.tsv,.txt", hidden: true, onchange: working(readUpload) });
  const trials = () => [...entries.values()].map(({ trial }) => trial);
  const withTrials = el(
    "div.row",
    button("Save results", working(tell), ".primary"),
    button("Download as CSV", () => saveRunSheet(study, trials())),
    button("Upload the filled CSV", () => upload.click()),
    upload,
  );
  const element = el(
    "section.card",
    { ariaLabel: "Run by hand", hidden: true },
    el("div.row.spread", el("h2", "Run by hand"), el("div.row", amount, button("Get next settings", working(ask)))),
    el("p.muted", "Run each setting, and enter one number per replication, in the order of the seeds, with spaces or new lines between. Trials that you leave empty stay open."),
    list,
    message,
    withTrials,
  );

  /** `work` gives a message. A second press while it runs does nothing. */
  function working(work) {
    return async () => {
      if (element.ariaBusy === "true") return;
      element.ariaBusy = "true";
      const [text, tone] = await work().then((text) => [text, "good"], (error) => [error.message, "bad"]);
      Object.assign(message, { textContent: text, className: `notice ${tone}` });
      element.ariaBusy = "false";
    };
  }

  async function load() {
    const running = (await get(`${path}/trials`, { status: "running", limit: 10_000 })).items;
    const typedIn = (id) => [...(entries.get(id)?.element.querySelectorAll("textarea") ?? [])].some((box) => box.value);
    // A trial whose lease ran out may have gone to another worker; what was typed for it can still be told.
    const open = running.filter(({ id, worker }) => worker === WORKER || typedIn(id));
    for (const id of d3.difference(entries.keys(), open.map(({ id }) => id))) {
      entries.get(id).element.remove();
      entries.delete(id);
    }
    for (const trial of open.filter(({ id }) => !entries.has(id))) {
      entries.set(trial.id, createEntry(study, trial));
      list.append(entries.get(trial.id).element);
    }
    withTrials.hidden = !entries.size;
    if (entries.size) element.hidden = false;
  }

  async function ask() {
    // A trial whose lease has run out would be handed out again, in place of a new one.
    await Promise.allSettled(trials().map(({ id }) => send("POST", `${path}/trials/${id}/heartbeat`)));
    const reply = await send("POST", `${path}/ask`, { count: amount.control.valueAsNumber, worker: WORKER, wait: 10 });
    await load();
    refresh();
    if (!reply.trials.length) throw new Error(reply.detail ?? NO_TRIALS[reply.status]);
    return "";
  }

  async function tell() {
    const results = [...entries.values()].map((entry) => entry.result()).filter(Boolean);
    if (!results.length) throw new Error("Enter the results of at least one trial first.");
    await send("POST", `${path}/tell`, { results });
    await load();
    refresh();
    return `Saved the results of ${count(results.length, "trial")}.`;
  }

  async function readUpload() {
    const [file] = upload.files;
    upload.value = "";
    const found = await readRunSheet(study, trials(), file);
    for (const [trial, columns] of found) entries.get(trial.id).enter(columns);
    return `Read the results of ${count(found.size, "trial")}. Check them, then press Save results.`;
  }

  const follow = whenChanged(({ trial_counts: counts }) => counts, ({ trial_counts: { running } }) => (running || entries.size) && load());
  withTrials.hidden = true;
  return {
    element,
    open() {
      element.hidden = false;
      amount.control.focus();
    },
    update(latest) {
      if (JSON.stringify(latest.outputs) !== JSON.stringify(study.outputs) && entries.size) {
        entries.clear();
        fill(list);
        study = latest;
        return load();
      }
      study = latest;
      return follow(study);
    },
  };
}
