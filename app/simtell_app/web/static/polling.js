// Keeping a page current without burdening the server.

import { ApiError } from "./api.js";

const BUSY_MS = 2000;
const QUIET_MS = 6000;
// A round is followed by a rest this many times as long as it took.
const REST = 10;
const LONGEST_REST_MS = 60_000;

const outage = document.getElementById("outage");

/**
 * Calls `refresh` again and again while the tab is visible, one call at a time.
 * It gives "busy" if change is likely, "quiet" if not, or "done". Returns a function that refreshes at once.
 */
export function poll(refresh) {
  let timer;
  let running = false;
  let again = false;
  let pace = "busy";

  async function round() {
    clearTimeout(timer);
    if (document.hidden || pace === "done") return;
    again = running;
    if (running) return;
    running = true;
    const started = performance.now();
    try {
      pace = await refresh();
      outage.textContent = "";
    } catch (error) {
      pace = report(error);
    }
    running = false;
    const rest = Math.min(REST * (performance.now() - started), LONGEST_REST_MS);
    timer = setTimeout(round, again ? 0 : Math.max(pace === "busy" ? BUSY_MS : QUIET_MS, rest));
  }

  document.addEventListener("visibilitychange", round);
  round();
  return round;
}

function report(error) {
  if (error.status === 401) return "done";
  if (!(error instanceof ApiError)) reportError(error);
  const message = error.mayPass ? `${error.message} This page may be out of date; it keeps trying.` : error.message;
  if (outage.textContent !== message) outage.textContent = message;
  return "quiet";
}

/** Wraps `load(value)` so that it runs only when `versionOf(value)` has changed; otherwise the last result stands. */
export function whenChanged(versionOf, load) {
  let last;
  return async (value) => {
    const version = JSON.stringify(versionOf(value));
    if (last?.version !== version) last = { version, result: await load(value) };
    return last.result;
  };
}
