// The trials that are running, and those that failed.

import { get } from "../api.js";
import { card, el, fillOrHide, table } from "../dom.js";
import { moment, number, point } from "../format.js";
import { whenChanged } from "../polling.js";

const SHOWN = 20;

const IDENTITY = [
  ["Point", ".prose", (trial) => point(trial.point)],
  ["Trial", ".brief.wide-only", (trial) => `${trial.number}`],
  ["Seed", ".brief.wide-only", (trial) => `${trial.seed}`],
];
const worker = (trial) => trial.worker ?? "–";

const COLUMNS = {
  running: [
    ...IDENTITY,
    ["Worker", ".prose", worker],
    ["Replications", ".number.wide-only", (trial) => number(trial.replications)],
    ["Handed out", ".number.wide-only", ({ handouts }) => (handouts > 1 ? `${handouts} times` : "once")],
    ["Lease ends", ".number.wide-only", (trial) => moment(trial.expires_at)],
  ],
  failed: [...IDENTITY, ["Worker", ".wide-only", worker], ["Error", ".prose", (trial) => el("pre", trial.error)]],
};

export function createTrials(status, title) {
  const element = card(title);
  element.hidden = true;

  async function draw(study) {
    const total = study.trial_counts[status];
    const query = { status, limit: SHOWN, order: "newest" };
    const trials = total ? (await get(`/studies/${study.id}/trials`, query)).items : [];
    const more = total > SHOWN && el("p.muted", `The latest ${SHOWN} of ${number(total)}.`);
    fillOrHide(
      element,
      trials.length > 0 && [el("h2", title), el("div.tall", table(title, COLUMNS[status], trials)), more],
    );
  }

  // A lease is renewed with no change to the study, so running trials are read on every round.
  const update = status === "running" ? draw : whenChanged((study) => study.trial_counts[status], draw);
  return { element, update };
}
