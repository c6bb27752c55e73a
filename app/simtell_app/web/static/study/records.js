// Tables of a study's trials and results.

import { get, send } from "../api.js";
import { button, card, choice, el, fillOrHide, table } from "../dom.js";
import { count, moment, number, point } from "../format.js";
import { outputsOf, stateBadge } from "../labels.js";
import { createPager } from "../pager.js";
import { whenChanged } from "../polling.js";

const LATEST = 20;
const OUTPUTS_SHOWN = 4;

const POINT = ["Point", ".prose", (record) => point(record.point)];
const IDENTITY = [
  POINT,
  ["Trial", ".brief.wide-only", (trial) => `${trial.number}`],
  ["Seed", ".brief.wide-only", (trial) => `${trial.seed}`],
];
const worker = (trial) => trial.worker ?? "–";

const LATEST_COLUMNS = {
  running: [
    ...IDENTITY,
    ["Worker", ".prose", worker],
    ["Replications", ".number.wide-only", (trial) => number(trial.replications)],
    ["Handed out", ".number.wide-only", ({ handouts }) => (handouts > 1 ? `${handouts} times` : "once")],
    ["Lease ends", ".number.wide-only", (trial) => moment(trial.expires_at)],
  ],
  failed: [...IDENTITY, ["Worker", ".wide-only", worker], ["Error", ".prose", (trial) => el("pre", trial.error)]],
};

/** The trials that are running, or those that failed. */
export function createLatestTrials(status, title) {
  const element = card(title);
  element.hidden = true;

  async function draw(study) {
    const total = study.trial_counts[status];
    const query = { status, limit: LATEST, order: "newest" };
    const trials = total ? (await get(`/studies/${study.id}/trials`, query)).items : [];
    const more = total > LATEST && el("p.muted", `The latest ${LATEST} of ${number(total)}.`);
    const content = el("div.tall", table(title, LATEST_COLUMNS[status], trials));
    fillOrHide(element, trials.length > 0 && [el("h2", title), content, more]);
  }

  // A lease is renewed with no change to the study, so running trials are read on every round.
  const update = status === "running" ? draw : whenChanged((study) => study.trial_counts[status], draw);
  return { element, update };
}

function averageColumns(study) {
  return outputsOf(study)
    .slice(0, OUTPUTS_SHOWN)
    .map(({ name, label }, index) => [
      `Average ${label}`,
      index ? ".number.wide-only" : ".number",
      (record) => number(name === null ? record.mean : record.named_outputs?.[name]?.mean, 5),
    ]);
}

/** A card that reads its list only while it is open. `load(pager, study)` fills it. */
function createList(title, path, filterOptions, load) {
  let study;
  let filter = null;
  const refusal = el("p.notice.bad", { role: "alert" });
  const show = () => element.open && load(pager, study, filter).then(() => (refusal.textContent = ""));
  const showNow = () => Promise.resolve(show()).catch((error) => (refusal.textContent = error.message));
  const pager = createPager(title, path, showNow);
  const chooser = choice("Show", filterOptions, null, (value) => ((filter = value), pager.rewind(), showNow()));
  const content = el("div.stack", el("div.row", chooser), refusal, pager.elements);
  const element = el("details.card", { ontoggle: showNow, ariaLabel: title }, el("summary", title), content);
  return { element, showNow, update: (latest) => ((study = latest), show()) };
}

export function createAllTrials({ id }) {
  const filters = [[null, "all"], ...["queued", "running", "done", "failed"].map((status) => [status, status])];
  const state = (trial) => (trial.withdrawn ? el("span.badge.warn", "Withdrawn") : stateBadge(trial));
  return createList("All trials", `/studies/${id}/trials`, filters, (pager, study, status) => {
    const columns = [
      ...IDENTITY,
      ["Status", "", state],
      ["Replications", ".number.wide-only", (trial) => number(trial.n ?? trial.replications)],
      ...averageColumns(study),
    ];
    return pager.load(columns, "There are no such trials.", { status });
  });
}

/** `act(work)` runs `work`, which gives a message, and shows that or the refusal. */
export function createAllResults({ id }, act) {
  const filters = [
    [null, "all"],
    [false, "those that count"],
    [true, "withdrawn"],
  ];

  function buttons(result) {
    const [verb, route, outcome] = result.withdrawn ? ["Restore", "restore", "Restored"] : ["Withdraw", "withdraw", "Withdrew"];
    const change = (which) => () =>
      act(async () => {
        const { changed } = await send("POST", `/studies/${id}/${route}`, which);
        await list.showNow();
        return `${outcome} ${count(changed, "result")}.`;
      });
    return el(
      "div.row",
      button(verb, change({ results: [result.number] }), ".small"),
      result.import && button(`${verb} its file`, change({ import: result.import }), ".small"),
    );
  }

  const source = (result) => (result.trial ? "trial" : result.import ? "file" : "warm start");
  const place = (result) => [el(result.withdrawn ? "s" : "span", point(result.point)), result.error && el("pre", result.error)];
  const list = createList("All results", `/studies/${id}/results`, filters, (pager, study, withdrawn) => {
    const columns = [
      ["Point", ".prose", place],
      ["Result", ".brief.wide-only", (result) => `${result.number}`],
      ["From", ".brief.wide-only", source],
      ["Replications", ".number.wide-only", (result) => number(result.n)],
      ...averageColumns(study),
      ["Change", "", buttons],
    ];
    return pager.load(columns, "There are no such results.", { withdrawn });
  });
  return list;
}
