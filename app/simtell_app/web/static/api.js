// Calls to the HTTP API. Paths leave out `/v1`.

import { askForToken, authorization } from "./token.js";

/** A call that did not succeed. `status` is 0 if the server gave no answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return this.status === 0 || this.status >= 500;
  }
}

async function explain(response, sentToken) {
  if (response.status === 403 && sentToken) {
    return "This token only reads. To change anything, sign out and sign in with SIMTELL_TOKEN.";
  }
  const problem = await response.json().catch(() => ({}));
  return problem.detail ?? `The server answered ${response.status}.`;
}

/** Gives the response's body as `read` takes it. */
export async function request(path, options = {}, read = (response) => response.json()) {
  const headers = { ...options.headers, ...authorization() };
  const unreachable = () => {
    throw new ApiError(0, "The server cannot be reached.");
  };
  const response = await fetch(`/v1${path}`, { ...options, headers, cache: "no-store" }).catch(unreachable);
  if (response.ok) return read(response).catch(unreachable);
  if (response.status === 401) askForToken();
  throw new ApiError(response.status, await explain(response, "Authorization" in headers));
}

export function get(path, query = {}) {
  return request(`${path}?${new URLSearchParams(query)}`);
}

export function send(method, path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method, headers, body: JSON.stringify(body), signal });
}
