// A design's page: what to run and what it achieves, then the points.

import { get, send } from "../api.js";
import { button, el, figures, fill } from "../dom.js";
import { moment } from "../format.js";
import { jsonBlock } from "../json-block.js";
import { designName, stateBadge } from "../labels.js";
import { poll, whenChanged } from "../polling.js";
import { planOf } from "./plan.js";
import { plotsContent } from "./plots.js";
import { pointsContent } from "./points.js";

const answerCard = (...children) => el("section.card", { ariaLabel: "Answer" }, children);

function doneContent(design) {
  const plan = planOf(design);
  const [verb, object] = plan.headline;
  return [
    answerCard(
      el("h2.headline", verb, el("strong", object)),
      el("p", plan.words),
      design.result.warnings.map((warning) => el("p.notice.warn", warning)),
      figures(plan.figures),
    ),
    el(
      "div.columns",
      el("section.card", { ariaLabel: "Plot" }, plotsContent(plan, design.kind)),
      el("section.card", { ariaLabel: "Points" }, pointsContent(plan, designName(design))),
    ),
  ];
}

function failedContent(design, refresh) {
  const refusal = el("p.notice.bad", { role: "alert" });
  const retry = () =>
    send("PATCH", `/designs/${design.id}`, { status: "queued" }).then(refresh, (error) => {
      refusal.textContent = error.message;
    });
  return answerCard(
    el("h2.headline", "The design could not be computed"),
    el("p.notice.bad", design.error),
    button("Try again", retry),
    refusal,
  );
}

function waitingContent({ status }) {
  return answerCard(
    el("h2.headline", status === "queued" ? "Waiting for a worker" : "Computing the design"),
    el("p.muted", "The result will appear here when it is ready."),
  );
}

export function showDesign(view, path) {
  const show = whenChanged(
    (design) => [design.status, design.error],
    (design) => {
      const content = { done: doneContent, failed: failedContent }[design.status] ?? waitingContent;
      document.title = `${designName(design)} · Simtell`;
      fill(
        view,
        el("div.row", el("h1", designName(design)), stateBadge(design), el("span.muted", moment(design.created_at))),
        content(design, refresh),
        el("details.card", el("summary", "Request"), jsonBlock(`Design ${design.id}`, design.request)),
      );
    },
  );
  const refresh = poll(async () => {
    const design = await get(path);
    await show(design);
    return { done: "done", failed: "quiet" }[design.status] ?? "busy";
  });
}
