// How the answer and its assurance have moved.

import { get } from "../api.js";
import { ACCENT, createChart, paddedDomain, tip } from "../charts/chart.js";
import { card, el } from "../dom.js";
import { Z95, capitalised, chance, count, percent, withError } from "../format.js";
import { aimsAtConfidence, optimises, outputNoun } from "../labels.js";
import { whenChanged } from "../polling.js";
import { estimateName } from "./answer.js";

const x = "replications_used";
const HEIGHT = 230;

function drawValue(chart, study, records, along) {
  const y1 = ({ value, std }) => value - Z95 * std;
  const y2 = ({ value, std }) => value + Z95 * std;
  // The first intervals can be vast. They run off the plot, so that the later ones stay legible.
  const later = records.slice(records.length < 10 ? 0 : Math.floor(records.length / 5));
  const domain = paddedDomain([...records.map(({ value }) => value), ...later.map(y1), ...later.map(y2)]);
  const title = (record) => `${withError(record.value, record.std)}\n${after(study, record)}`;
  const subject = optimises(study) ? "Expected output of the best point" : capitalised(estimateName(study));
  chart.update(`${subject}, with its 95% interval`, {
    height: HEIGHT,
    x: along,
    y: { domain },
    marks: [
      Plot.areaY(records, { x, y1, y2, fill: ACCENT, fillOpacity: 0.2, clip: true }),
      Plot.lineY(records, { x, y: "value", stroke: ACCENT, strokeWidth: 2 }),
      tip(records, { x, y: "value", title }, Plot.pointerX),
    ],
  });
}

function drawAssurance(chart, study, records, along) {
  const { confidence } = study.goal;
  const aim = aimsAtConfidence(study) ? [confidence] : [];
  const asked = {
    text: () => `${percent(confidence)} asked for`,
    frameAnchor: "left",
    dx: 4,
    dy: confidence > 0.5 ? 9 : -9,
  };
  const title = (record) => `${chance(record.probability)}\n${after(study, record)}`;
  chart.update("Assurance that it is within the tolerance", {
    height: HEIGHT,
    x: along,
    y: { domain: [0, 1], tickFormat: percent },
    marks: [
      Plot.ruleY(aim, { strokeDasharray: "4 4" }),
      Plot.text(aim, { y: Plot.identity, ...asked }),
      Plot.lineY(records, { x, y: "probability", stroke: "var(--good)", strokeWidth: 2, curve: "step-after" }),
      tip(records, { x, y: "probability", title }, Plot.pointerX),
    ],
  });
}

function after(study, record) {
  return `after ${count(record[x], outputNoun(study))}`;
}

export function createProgress() {
  const [value, assurance] = [createChart(), createChart()];
  const element = card("Progress", el("div.columns", value.element, assurance.element));
  element.hidden = true;

  async function draw(study) {
    const { items: records } = await get(`/studies/${study.id}/progress`, { limit: 10_000 });
    element.hidden = records.length < 2;
    if (element.hidden) return;
    const along = { label: `${outputNoun(study)}s`, domain: [records[0][x], records.at(-1)[x]], whole: true };
    const assured = records.filter(({ probability }) => probability != null);
    if (assured.length > 1) drawAssurance(assurance, study, assured, along);
    else assurance.hide();
    drawValue(value, study, records, along);
  }

  return { element, update: whenChanged((study) => [study.best, study.estimate, study.assurance, study.status], draw) };
}
