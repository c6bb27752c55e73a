// The front page: every study and design, newest first.

import { get } from "./api.js";
import { button, card, el, fill, table } from "./dom.js";
import { chance, moment, number, point, shortened, withError } from "./format.js";
import { GOALS, designName, stateBadge, studyName } from "./labels.js";
import { poll } from "./polling.js";
import { estimateName, leadsWithError, scopeNote, typicalError } from "./study/answer.js";

const PAGE_SIZE = 25;

/** A line may break at the ±, but not in an exponent. */
function interval(value, std) {
  const [middle, half] = withError(value, std).split(" ± ");
  return [el("span.brief", middle), " ", el("span.brief", `± ${half}`)];
}

function answerInBrief(study) {
  const { best, estimate } = study;
  if (best) {
    return [interval(best.mean, best.std_error), el("div.muted", shortened(point(best.point), 56))];
  }
  if (leadsWithError(study)) return [number(typicalError(study), 2), el("div.muted", "typical prediction error")];
  return estimate ? [interval(estimate.value, estimate.std), el("div.muted", estimateName(study))] : "–";
}

function assuranceInBrief({ assurance }) {
  if (assurance?.probability == null) return "–";
  return [chance(assurance.probability), assurance.scope !== "all" && el("div.muted", scopeNote(assurance))];
}

function studyLink(study) {
  return [el("a", { href: `/studies/${study.id}` }, studyName(study)), el("div.narrow-only", stateBadge(study))];
}

const STUDY_COLUMNS = [
  ["Study", ".prose", studyLink],
  ["Status", ".wide-only", stateBadge],
  ["Goal", ".brief.wide-only", (study) => GOALS[study.goal.kind]],
  ["Answer (95% interval)", ".prose", answerInBrief],
  ["Assurance", ".number.wide-only", assuranceInBrief],
  ["Replications", ".number.wide-only", (study) => number(study.replications_used)],
  ["Updated", ".number.wide-only", (study) => moment(study.updated_at)],
];

const DESIGN_COLUMNS = [
  ["Design", ".prose", (design) => el("a", { href: `/designs/${design.id}` }, designName(design))],
  ["Status", "", stateBadge],
  ["Created", ".number.wide-only", (design) => moment(design.created_at)],
];

function pagedList(title, path, columns, emptyText) {
  const content = el("div.stack");
  const cursors = [];
  let page;
  const turn = (label, move) => button(label, () => (move(), refreshNow()));
  const newer = turn("Newer", () => cursors.pop());
  const older = turn("Older", () => page.next_cursor !== cursors.at(-1) && cursors.push(page.next_cursor));
  const pager = el("div.row", newer, older);
  const element = card(title, content, pager);
  element.hidden = true;

  const refreshNow = poll(async () => {
    const from = cursors.length ? { cursor: cursors.at(-1) } : {};
    page = await get(path, { limit: PAGE_SIZE, order: "newest", ...from });
    fill(content, page.items.length ? table(title, columns, page.items) : el("p.muted", emptyText()));
    newer.hidden = !cursors.length;
    older.hidden = page.next_cursor === null;
    pager.hidden = newer.hidden && older.hidden;
    element.hidden = false;
    return page.items.some(({ status }) => ["queued", "running"].includes(status)) ? "busy" : "quiet";
  });
  return element;
}

export function showOverview(view) {
  const consoleLink = () => el("a", { href: "/docs" }, "API console");
  view.append(
    el("h1", "Studies and designs"),
    pagedList("Studies", "/studies", STUDY_COLUMNS, () => [
      "No studies yet. Create one with ",
      el("code", "simtell run"),
      ", the Python client or the ",
      consoleLink(),
      ", and it will appear here.",
    ]),
    pagedList("Designs", "/designs", DESIGN_COLUMNS, () => [
      "No designs yet. A design plans where to simulate before there is any data; the ",
      consoleLink(),
      " has examples.",
    ]),
  );
}
