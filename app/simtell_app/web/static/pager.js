// A table of a list that the API gives a page at a time, newest first.

import { get } from "./api.js";
import { button, el, fill, table } from "./dom.js";

const PAGE_SIZE = 25;

/** `load` reads the current page and gives its items. The buttons call `onTurn`, which should load again. */
export function createPager(title, path, onTurn) {
  const content = el("div.stack");
  const cursors = [];
  let page;
  let latest;
  const turn = (label, move) => button(label, () => (move(), onTurn()));
  const newer = turn("Newer", () => cursors.pop());
  const older = turn("Older", () => page.next_cursor !== cursors.at(-1) && cursors.push(page.next_cursor));
  const buttons = el("div.row", { hidden: true }, newer, older);

  async function load(columns, emptyText, query = {}) {
    const attempt = (latest = get(path, { limit: PAGE_SIZE, order: "newest", cursor: cursors.at(-1), ...query }));
    const read = await attempt;
    if (attempt !== latest) return read.items;
    page = read;
    fill(content, page.items.length ? table(title, columns, page.items) : el("p.muted", emptyText));
    newer.hidden = !cursors.length;
    older.hidden = page.next_cursor === null;
    buttons.hidden = newer.hidden && older.hidden;
    return page.items;
  }

  return { elements: [content, buttons], load, rewind: () => cursors.splice(0) };
}
