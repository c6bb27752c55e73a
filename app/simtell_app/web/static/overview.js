// The front page: every study and design, newest first.

import { address } from "./api.js";
import { openDialog } from "./dialog.js";
import { button, el } from "./dom.js";
import { moment, number } from "./format.js";
import { creationForm } from "./forms/study.js";
import { designName, stateBadge } from "./labels.js";
import { createPager } from "./pager.js";
import { poll } from "./polling.js";
import { sectionNode } from "./sections.js";

const link = (path, text) => el("a", { href: address(path) }, text);
const state = (study) => sectionNode(study.state);

const STUDY_COLUMNS = [
  ["Study", ".prose", (study) => [link(`/studies/${study.id}`, study.name), el("div.narrow-only", state(study))]],
  ["Status", ".wide-only", state],
  ["Goal", ".wide-only", (study) => study.aim],
  ["Answer (± 95%)", ".prose", (study) => study.answer],
  ["Assurance", ".number.wide-only", (study) => study.assurance],
  ["Replications", ".number.wide-only", (study) => number(study.replications_used)],
  ["Updated", ".number.wide-only", (study) => moment(study.updated_at)],
];

const DESIGN_COLUMNS = [
  ["Design", ".prose", (design) => link(`/designs/${design.id}`, designName(design))],
  ["Status", "", stateBadge],
  ["Created", ".number.wide-only", (design) => moment(design.created_at)],
];

/** `load(pager)` fills it. */
function polledList(title, path, load, search) {
  const pager = createPager(title, path, () => refresh());
  const heading = el("div.row.spread", el("h2", title), search);
  const element = el("section.card", { ariaLabel: title, hidden: true }, heading, pager.elements);
  const refresh = poll(async () => {
    const items = await load(pager);
    element.hidden = false;
    return items.some(({ status }) => ["queued", "running"].includes(status)) ? "busy" : "quiet";
  });
  search?.addEventListener("input", () => (pager.rewind(), refresh()));
  return element;
}

function studyList() {
  const search = el("input", { type: "search", placeholder: "Search by name", ariaLabel: "Search", maxLength: 200 });
  const none = () => ["No studies yet. Press New study, or use ", el("code", "simtell run"), " or the Python client."];
  function load(pager) {
    const text = search.value.trim();
    return pager.load(STUDY_COLUMNS, text ? "No study has that in its name." : none(), { search: text || null });
  }
  return polledList("Studies", "/dashboard/studies", load, search);
}

function designList() {
  const none = () => [
    "No designs yet. A design plans where to simulate before there is any data; the ",
    link("/docs", "API console"),
    " has examples.",
  ];
  return polledList("Designs", "/designs", (pager) => pager.load(DESIGN_COLUMNS, none()));
}

export function showOverview(view) {
  const create = button("New study", () => openDialog(creationForm()), ".primary");
  view.append(el("div.row.spread", el("h1", "Studies and designs"), create), studyList(), designList());
}
