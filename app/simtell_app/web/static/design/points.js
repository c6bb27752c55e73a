// A design's points as a table, and as a file.

import { saveCsv } from "../csv.js";
import { button, el, table } from "../dom.js";
import { number } from "../format.js";

const SHOWN = 200;

export function pointsContent({ names, amountName, sites }, fileName) {
  const derivatives = (sites[0]?.rest ?? []).map((_, index) => `${amountName} of y${"'".repeat(index + 1)}`);
  const header = amountName ? [...names, amountName, ...derivatives] : names;
  const rows = sites.map(({ place, amount, rest = [] }) => (amountName ? [...place, amount, ...rest] : place));
  const columns = header.map((title, column) => [title, ".number", (row) => number(row[column], 6)]);
  return [
    el(
      "div.row.spread",
      el("h2", "Points"),
      button("Export CSV", () => saveCsv(fileName, [header, ...rows])),
    ),
    el("div.tall", table("Points", columns, rows.slice(0, SHOWN))),
    rows.length > SHOWN && el("p.muted", `The first ${SHOWN} of ${number(rows.length)}. The export has them all.`),
  ];
}
