// The CSV file of a study that is run by hand: a row per replication, to be filled in and sent back.

import { defused, readCsv, saveCsv } from "../csv.js";
import { parseNumber } from "../forms/fields.js";
import { outputsOf, studyName } from "../labels.js";

/** A seed for each replication. A trial's one seed would give the same output every time. */
export function seedsOf({ seeds, seed, replications, time }) {
  const draw = d3.randomInt.source(d3.randomLcg(seed))(2 ** 31);
  return seeds ?? d3.range(replications).map((index) => (time || index === 0 ? seed : draw()));
}

function headerOf(study) {
  const parameters = study.parameters.map(({ name }) => name);
  const time = study.goal.effort === "time" ? ["time"] : [];
  return ["trial", ...parameters, "seed", ...time, ...outputsOf(study).map(({ name }) => name ?? "output")];
}

export function saveRunSheet(study, trials) {
  const blanks = outputsOf(study).map(() => "");
  const rows = trials.flatMap((trial) => {
    const values = study.parameters.map(({ name }) => trial.point[name]);
    return seedsOf(trial).map((seed) => [trial.number, ...values, seed, ...(trial.time ? [trial.time] : []), ...blanks]);
  });
  saveCsv(`${studyName(study)} to run`, [headerOf(study), ...rows]);
}

/** For each open trial that the file has results of, a list of values per output, in the order of the seeds. */
export async function readRunSheet(study, trials, file) {
  const { rows, separator } = await readCsv(file);
  const header = headerOf(study);
  if (!header.every((name, column) => [name, defused(name)].includes(rows[0]?.[column]))) {
    throw new Error(`The file must be the CSV that was downloaded here, with the columns ${header.join(", ")}.`);
  }
  const [firstOutput, seedColumn] = [header.length - outputsOf(study).length, study.parameters.length + 1];
  const open = new Map(trials.map((trial) => [`${trial.number}`, trial]));
  const found = new Map();
  rows.slice(1).forEach((row, index) => {
    const place = `Row ${index + 2}`;
    const cells = header.slice(firstOutput).map((_, output) => row[firstOutput + output] ?? "");
    const trial = open.get(row[0]);
    if (!trial || !cells.some(Boolean)) return;
    if (row.slice(header.length).some(Boolean)) throw new Error(`${place} has more cells than the header.`);
    if (!found.has(trial)) found.set(trial, []);
    const told = found.get(trial);
    const replication = seedsOf(trial).findIndex((seed, at) => seed === Number(row[seedColumn]) && !told[at]);
    if (replication < 0) throw new Error(`${place}: trial ${row[0]} has no replication left on seed ${row[seedColumn]}.`);
    // Where a spreadsheet separates cells by semicolons, its decimal mark is the comma.
    told[replication] = cells.map((cell) => cell && parseNumber(separator === ";" ? cell.replace(",", ".") : cell, place));
  });
  if (!found.size) throw new Error("The file has no results for the open trials.");
  return new Map([...found].map(([trial, told]) => [trial, columnsOf(trial, [...told], header.slice(firstOutput))]));
}

/** Values are matched to seeds by their order, so only the last ones may be missing. */
function columnsOf(trial, told, names) {
  return names.map((name, output) => {
    const values = told.map((cells) => cells?.[output] ?? "");
    const gap = values.indexOf("");
    if (gap >= 0 && values.slice(gap).some((value) => value !== "")) {
      throw new Error(`Trial ${trial.number} has no ${name} on seed ${seedsOf(trial)[gap]}, but has on a later one.`);
    }
    return values.filter((value) => value !== "");
  });
}
