// Calls to the HTTP API. Paths leave out `/v1`.

import { askForToken, authorization } from "./token.js";

// Behind a proxy, the server's root may lie under a path prefix.
const ROOT = new URL("../", import.meta.url).pathname;

/** The address of one of the server's own paths. */
export function address(path) {
  return ROOT + path.slice(1);
}

/** A call that did not succeed. `status` is 0 if the server gave no answer, and `problem` is its JSON. */
export class ApiError extends Error {
  constructor(status, message, problem = {}) {
    super(message);
    Object.assign(this, { status, problem });
  }

  get mayPass() {
    return this.status === 0 || this.status >= 500;
  }
}

const POINTER = /^\/\S+(?=: )/;
const ROWS = { parameters: "parameter", constraints: "constraint", outputs: "output", subject_to: "limit", points: "point" };

/** A pointer such as /parameters/0/high as a form's reader counts: "Parameter 1, high". */
function placeOf(pointer) {
  const place = pointer
    .replace(/^\/goal(?=\/)/, "")
    .replace(/^\/(\w+)\/(\d+)/, (all, list, index) => (list in ROWS ? `/${ROWS[list]} ${Number(index) + 1}` : all))
    .slice(1)
    .replaceAll("/", ", ");
  return place[0].toUpperCase() + place.slice(1);
}

async function refusalOf(response, sentToken) {
  if (response.status === 403 && sentToken) {
    return new ApiError(403, "This token only reads. To change anything, sign out and sign in with SIMTELL_TOKEN.");
  }
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail?.replace(POINTER, placeOf) ?? `The server answered ${response.status}.`;
  return new ApiError(response.status, detail, problem);
}

/** Gives the response's body as `read` takes it. */
export async function request(path, options = {}, read = (response) => response.json()) {
  const headers = { ...options.headers, ...authorization() };
  const unreachable = () => {
    throw new ApiError(0, "The server cannot be reached.");
  };
  const response = await fetch(address(`/v1${path}`), { ...options, headers, cache: "no-store" }).catch(unreachable);
  if (response.ok) return response.status === 204 ? null : read(response).catch(unreachable);
  if (response.status === 401) askForToken();
  throw await refusalOf(response, "Authorization" in headers);
}

/** Absent fields are left out, and an object goes as JSON. */
export function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  const texts = given.map(([name, value]) => [name, typeof value === "object" ? JSON.stringify(value) : value]);
  return `${path}?${new URLSearchParams(texts)}`;
}

export function get(path, query = {}, signal) {
  return request(withQuery(path, query), { signal });
}

export function send(method, path, body) {
  return request(path, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}
