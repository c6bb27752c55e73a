// CSV files that the page writes and reads itself.

import { saveFile } from "./dom.js";

/** A spreadsheet would run text that begins like a formula. */
export function defused(cell) {
  return typeof cell === "string" && /^[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell;
}

export function saveCsv(name, rows) {
  const text = d3.csvFormatRows(rows.map((row) => row.map(defused)));
  // Excel takes a file for UTF-8 only if it is marked, and other readers trip over a needless mark.
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : "";
  saveFile(`${name}.csv`, new Blob([mark, text, "\n"], { type: "text/csv" }));
}

function decoded(bytes) {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** The rows of a file whose first heading is a plain word, so that its separator follows that word. */
export async function readCsv(file) {
  const text = decoded(new Uint8Array(await file.arrayBuffer()));
  const [separator] = text.match(/[,;\t]/) ?? [","];
  const rows = d3.dsvFormat(separator).parseRows(text, (row) => row.map((cell) => cell.trim()));
  return { rows, separator };
}
