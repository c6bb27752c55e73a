// Importing a file. The page first shows how it would be read, and stores it only on a second press.

import { request, withQuery } from "../api.js";
import { openDialog } from "../dialog.js";
import { el, fill, table } from "../dom.js";
import { count, level, point } from "../format.js";
import { checkField, field, listField, textField, valueOf } from "./fields.js";

const XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const DECIMAL_MARKS = { "": "Detect", point: "Point (1.5)", comma: "Comma (1,5)" };
const OUTSIDE = { refuse: "Refuse the file", skip: "Skip them", keep: "Keep them for the model" };
const STATISTICS = ["mean", "variance", "std", "std_error", "half_width"];
const OTHER_COLUMNS = ["n", "seed", "time", "status"];
const CHECK = "Check the file";

function tally(reply, verb) {
  const remarks = [
    `${verb} ${count(reply.accepted, "row")}.`,
    reply.failed && `Failed runs among them: ${reply.failed}.`,
    reply.withdrawn && `Withdrawn results among them: ${reply.withdrawn}.`,
    reply.duplicates && `Skipped ${count(reply.duplicates, "row")} that the study already had.`,
    reply.outside && `Rows outside the space: ${reply.outside}.`,
    reply.skipped && `Left out ${count(reply.skipped, "row")}.`,
    reply.footer_rows && `Left out a footer of ${count(reply.footer_rows, "row")}.`,
  ];
  return remarks.filter(Boolean).join(" ");
}

function previewTable(preview) {
  const names = [...new Set(preview.flatMap(({ values }) => Object.keys(values)))];
  const shown = (value) => (value == null ? "–" : [value].flat().map(level).join(", "));
  const columns = [
    ["Row", ".brief", ({ row }) => `${row}`],
    ["Point", ".prose", (result) => point(result.point)],
    ...names.map((name) => [name, ".number", ({ values, error }) => (error ? "failed" : shown(values[name]))]),
  ];
  return el("div.tall", table("The first rows, as they are read", columns, preview));
}

/** A choice of meaning for each of the file's columns. The user's own choices go into `mapped`. */
function columnFields(study, columns, mapped) {
  const outputs = study.outputs?.map(({ name }) => name) ?? ["output"];
  const summaries = outputs.flatMap((name) => STATISTICS.map((what) => (study.outputs ? `${name}.${what}` : what)));
  const known = [...study.parameters.map(({ name }) => name), ...outputs, ...OTHER_COLUMNS, ...summaries];
  const choices = columns.map(({ number, heading, name }) => {
    const names = [...new Set([...known, name ?? known[0]])];
    const options = [null, ...names].map((option) => el("option", { defaultSelected: option === name }, option ?? "(ignored)"));
    const onchange = ({ target }) => (mapped[`#${number}`] = [null, ...names][target.selectedIndex]);
    const label = heading || `Column ${number}`;
    return el("label", label, el("select", { onchange, ariaLabel: label }, options));
  });
  return el("fieldset", el("legend", "What each column holds"), el("div.fields", choices));
}

export function openUpload(study, done) {
  const file = field("File", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true });
  const options = {
    sheet: textField("Sheet of a workbook"),
    decimal: listField("Decimal mark", DECIMAL_MARKS),
    outside: listField("Points outside the space", OUTSIDE),
    wide: checkField("Each column left over is a replication"),
    force: checkField("Count every row, even if uploaded before"),
  };
  const [mapping, reading] = [el("div.stack"), el("div.stack")];
  let mapped = {};
  let isChecked = false;
  let version = 0;

  function post(dryRun) {
    const [body] = file.control.files;
    const given = Object.entries(options).map(([name, label]) => [name, valueOf(label)]);
    const query = { ...Object.fromEntries(given), columns: Object.keys(mapped).length ? mapped : null, dry_run: dryRun };
    const headers = { "Content-Type": /\.xlsx$/i.test(body.name) ? XLSX : "text/csv" };
    return request(withQuery(`/studies/${study.id}/import`, query), { method: "POST", headers, body });
  }

  async function check() {
    const showColumns = (columns) => mapping.replaceChildren(...(columns ? [columnFields(study, columns, mapped)] : []));
    const asked = version;
    const reply = await post(true).catch((error) => {
      showColumns(error.problem?.columns);
      throw error;
    });
    // What is stored must be what was shown, so a change in the meantime calls for another check.
    if (asked !== version) return;
    showColumns(reply.reading.columns);
    const warnings = reply.warnings.map((warning) => el("p.notice.warn", warning));
    fill(reading, previewTable(reply.reading.preview), warnings, el("p", tally(reply, "Nothing is stored yet. This would store")));
    isChecked = true;
    confirm.textContent = `Store ${count(reply.accepted, "row")}`;
  }

  const { form, confirm } = openDialog({
    title: "Upload data",
    help: "A CSV or .xlsx file with a column for each parameter and each output. You will see how it is read first.",
    action: CHECK,
    style: ".wide",
    fields: [file, el("details", el("summary.muted", "Options"), el("div.fields", Object.values(options))), mapping, reading],
    async submit() {
      if (!isChecked) return check().then(() => "more");
      done(tally(await post(false), "Stored"));
    },
  });
  form.addEventListener("change", ({ target }) => {
    if ([file.control, options.sheet.control].includes(target)) {
      mapped = {};
      fill(mapping);
    }
    version += 1;
    isChecked = false;
    confirm.textContent = CHECK;
    fill(reading);
  });
}
