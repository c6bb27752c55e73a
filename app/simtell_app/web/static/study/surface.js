// The card with the predicted surface. A prediction shares a worker with planning, so it is asked for sparingly.

import { ApiError, get } from "../api.js";
import { createChart } from "../charts/chart.js";
import { button, el, fillOrHide } from "../dom.js";
import { count, number } from "../format.js";
import { outputNoun } from "../labels.js";
import { whenChanged } from "../polling.js";
import { drawCurve } from "./curve.js";
import { drawHeatMaps } from "./heat-map.js";
import { createSlicePicker } from "./slice-picker.js";
import { liesIn, predictSlice } from "./slice.js";

const MOST_POINTS = 2000;
// While a study runs, a prediction is followed by a rest this many times as long as it took.
const REST = 30;
const LEAST_REST_MS = 4000;

const readPoints = whenChanged(
  (study) => [study.replications_used, study.trial_counts.failed],
  (study) => get(`/studies/${study.id}/points`, { limit: MOST_POINTS, sample: true }),
);

export function createSurface(study) {
  const charts = [createChart(), createChart()];
  const picker = createSlicePicker(study, redraw);
  const drawNow = button("Redraw now", redraw);
  const legend = el("div", { hidden: true });
  const note = el("p.muted");
  const element = el(
    "section.card",
    { ariaLabel: "Prediction", hidden: true },
    el("div.row.spread", el("h2", "Prediction"), picker.axisChoices),
    picker.held,
    el(
      "div.columns",
      charts.map((chart) => chart.element),
    ),
    legend,
    el("div.row", note, drawNow),
  );
  let drawn = { version: null, notes: [] };
  let pending = null;
  let restUntil = 0;

  const version = () => JSON.stringify([study.replications_used, study.trial_counts.failed, study.best?.point]);

  function showNothing(reason) {
    for (const chart of charts) chart.hide();
    legend.hidden = true;
    return [reason];
  }

  /** Gives the notes to go under the plots. */
  async function draw(asOf, signal) {
    const { items: tried } = await readPoints(asOf);
    const simulated = tried.filter((result) => result.replications > 0);
    const anchor = asOf.best ?? d3.greatest(simulated, (result) => result.replications);
    if (!anchor) return showNothing("There is no result to draw from yet.");
    picker.follow(anchor.point);
    const started = performance.now();
    const slice = await predictSlice(asOf, picker.chosen(), signal).finally(() => {
      restUntil = performance.now() + Math.max(LEAST_REST_MS, REST * (performance.now() - started));
    });
    signal.throwIfAborted();
    if (!slice.feasible.length) return showNothing("No point of this slice meets the constraints.");
    const failing = tried.filter((result) => result.replications === 0 && liesIn(slice, result.point));
    if (slice.axes.length === 1) {
      charts[1].hide();
      legend.hidden = true;
      drawCurve(charts[0], asOf, slice, simulated, failing);
    } else {
      for (const chart of charts) chart.element.hidden = false;
      fillOrHide(legend, drawHeatMaps(charts, asOf, slice, simulated, failing));
    }
    return [
      asOf.points_simulated > MOST_POINTS &&
        `Showing a random ${number(simulated.length)} of the ${number(asOf.points_simulated)} simulated points.`,
      ...slice.balancers.map(({ axis }) => `${axis.name} varies too, so that its equality holds.`),
      slice.feasible.length === 1 && "The constraints leave only one point of this grid. Choose other parameters.",
    ];
  }

  async function redraw() {
    pending?.abort();
    const attempt = (pending = new AbortController());
    const next = { version: version(), replications: study.replications_used };
    showNotes();
    try {
      next.notes = await draw(study, attempt.signal);
    } catch (error) {
      if (attempt.signal.aborted) return;
      if (!(error instanceof ApiError)) reportError(error);
      next.notes = showNothing(error.message);
      if (error.mayPass) next.version = null;
    }
    if (pending !== attempt) return;
    [drawn, pending] = [next, null];
    showNotes();
  }

  function showNotes() {
    const behind = drawn.replications < study.replications_used;
    const lag = behind && `Drawn from the first ${count(drawn.replications, outputNoun(study))}.`;
    note.textContent = [...drawn.notes, lag, pending && "Predicting…"].filter(Boolean).join(" ");
    drawNow.hidden = !behind;
    note.parentElement.hidden = !note.textContent;
    element.ariaBusy = pending !== null;
  }

  return {
    element,
    update(latest) {
      study = latest;
      element.hidden = !picker.hasAxes || study.replications_used === 0;
      if (element.hidden) return;
      const rested = study.status !== "running" || performance.now() >= restUntil;
      if (version() !== drawn.version && rested && !pending && !document.hidden) redraw();
      else showNotes();
    },
  };
}
