// The cards drawn from predictions. A prediction shares a worker with planning, so it is asked for sparingly.

import { ApiError, get } from "../api.js";
import { button, el } from "../dom.js";
import { count } from "../format.js";
import { effortNoun } from "../labels.js";
import { showSections } from "../sections.js";

// While a study runs, drawing is followed by a rest this many times as long as it took.
const REST = 30;
const LEAST_REST_MS = 4000;

// What each part depends on, of all that the reader can choose.
const PARTS = {
  prediction: ["output", "across", "up", "picked", "held"],
  slices: ["output", "picked", "held"],
  effects: ["output"],
};

export function createPlots(study) {
  const parts = Object.entries(PARTS).map(([name, fields]) => ({ name, fields, element: el("div.stack") }));
  const drawNow = button("Redraw now", redraw);
  const note = el("p.muted");
  const status = el("div.row", { hidden: true }, note, drawNow);
  const element = el("div.stack", { onchange, onclick }, status, parts.map((part) => part.element));
  let view = {};
  let drawn = { version: null };
  let pending = null;
  let restUntil = 0;

  const definition = () => JSON.stringify([study.parameters, study.constraints, study.outputs, study.goal]);
  const version = () =>
    JSON.stringify([definition(), study.replications_used, study.trial_counts.failed, study.best?.point, study.front]);

  function onchange({ target: { dataset, value } }) {
    const shown = [...element.querySelectorAll("[data-view]")];
    const before = { ...axesShown(), ...view };
    if (dataset.held) view.held = { ...view.held, [dataset.held]: JSON.parse(value) };
    else Object.assign(view, Object.fromEntries(shown.map((list) => [list.dataset.view, JSON.parse(list.value)])));
    if (view.up && view.up === view.across) view.up = before.across;
    redraw();
  }

  function onclick({ target }) {
    if (!("reset" in target.dataset)) return;
    delete view.held;
    redraw();
  }

  function axesShown() {
    const chosen = (name) => element.querySelector(`[data-view=${name}] [selected]`)?.value ?? "null";
    return { across: JSON.parse(chosen("across")), up: JSON.parse(chosen("up")) };
  }

  async function draw(part, data, signal) {
    const query = Object.fromEntries(part.fields.map((field) => [field, view[field]]));
    const wanted = JSON.stringify([data, query]);
    if (wanted === part.drawn) return;
    const sections = await get(`/dashboard/studies/${study.id}/${part.name}`, query, signal);
    signal.throwIfAborted();
    showSections(part.element, sections);
    part.drawn = wanted;
    // The axes that the server chose must not change under the reader as the model does.
    if (part.name === "prediction" && study.status === "running") view = { ...view, ...axesShown() };
  }

  async function redraw() {
    pending?.abort();
    const attempt = (pending = new AbortController());
    const next = { version: version(), replications: study.replications_used };
    const started = performance.now();
    showStatus();
    try {
      for (const part of parts) await draw(part, next.version, attempt.signal);
    } catch (error) {
      if (attempt.signal.aborted) return;
      if (!(error instanceof ApiError)) reportError(error);
      next.refusal = error.message;
      if (error.mayPass) next.version = null;
    }
    restUntil = performance.now() + Math.max(LEAST_REST_MS, REST * (performance.now() - started));
    if (pending !== attempt) return;
    [drawn, pending] = [next, null];
    showStatus();
  }

  function showStatus() {
    const behind = drawn.replications > 0 && drawn.replications < study.replications_used;
    const noun = study.goal.effort === "time" ? "replication" : effortNoun(study);
    const lag = behind && `The plots are drawn from the first ${count(drawn.replications, noun)}.`;
    const isFirst = pending && !parts[0].element.hasChildNodes();
    note.textContent = drawn.refusal || lag || (isFirst ? "Predicting…" : "");
    drawNow.hidden = !behind;
    status.hidden = !note.textContent;
    element.ariaBusy = pending !== null;
  }

  return {
    element,
    picked: () => view.picked,
    /** What a report shares with the page. */
    choices: () => ({ output: view.output, across: view.across, up: view.up, picked: view.picked }),
    pick(point) {
      view = { ...view, picked: point, held: null };
      redraw();
    },
    update(latest) {
      const before = definition();
      study = latest;
      const edited = definition() !== before;
      // After an edit, the choices may name what is gone.
      if (edited) view = {};
      element.hidden = study.replications_used === 0;
      if (element.hidden) return;
      const isDue = study.status !== "running" || performance.now() >= restUntil;
      if (edited || (version() !== drawn.version && isDue && !pending && !document.hidden)) redraw();
      else showStatus();
    },
  };
}
