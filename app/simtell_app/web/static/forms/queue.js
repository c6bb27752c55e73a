// The form that puts points of the user's own ahead of the method's.

import { send } from "../api.js";
import { el } from "../dom.js";
import { count } from "../format.js";
import { numberField, rowList, textField, valueOf } from "./fields.js";
import { valueFor } from "./space.js";

/** A row starts as `picked`, or else as the best point, since the next one of interest is usually near it. */
export function queueForm(study, picked, done) {
  const start = picked ?? study.best?.point ?? study.baseline ?? {};

  function createRow() {
    const fields = study.parameters.map(({ name }) => textField(name, start[name], { required: true }, ".name"));
    const entries = () => study.parameters.map((parameter, at) => [parameter.name, valueFor(parameter, valueOf(fields[at]))]);
    return { fields, point: () => Object.fromEntries(entries()) };
  }

  const points = rowList({ title: "Points", noun: "point", items: [undefined], createRow });
  const replications = numberField("Replications each", study.replications, { min: 1, step: 1, required: true });
  return {
    title: "Queue points",
    help: "They are handed out before the method's own trials, and are charged to the budget.",
    style: ".wide",
    fields: [points.element, el("div.fields", replications)],
    async submit() {
      const body = { points: points.rows().map((row) => row.point()), replications: valueOf(replications) };
      const { trials } = await send("POST", `/studies/${study.id}/trials`, body);
      done(`Queued ${count(trials.length, "trial")}.`);
    },
  };
}
