// Sends requests to the daemon's API.

/** @import { Replies } from "./replies.js" */

import { fetchWithToken } from "./token.js";

/** @typedef {Record<string, string | number | boolean | null>} Params A parameter that is null is left out. */

/**
 * What a request gave, or why it failed.
 * @template T
 * @typedef {{ value: T, error: null } | { value: null, error: string }} Outcome
 */

const USUAL_TIMEOUT = 20_000;

/**
 * @param {string} route
 * @param {Params} params
 */
export function apiUrl(route, params) {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(params)) {
    if (value !== null) query.set(key, String(value));
  }
  return `api/v1/${route}?${query}`;
}

/**
 * Returns a successful reply, and throws the daemon's message otherwise.
 * @param {string} route
 * @param {Params} params
 * @param {number} timeout In milliseconds.
 */
export async function request(route, params, timeout) {
  const reply = await fetchWithToken(apiUrl(route, params), () => AbortSignal.timeout(timeout));
  if (reply.ok) return reply;
  // A proxy's error is not JSON.
  const body = await reply.json().catch(() => null);
  throw new Error(body?.error ?? `the reply has the status ${reply.status}`);
}

/**
 * @template {keyof Replies} Route
 * @param {Route} route
 * @param {Params} params
 * @returns {Promise<Replies[Route]>}
 */
export async function api(route, params, timeout = USUAL_TIMEOUT) {
  return (await request(route, params, timeout)).json();
}

/**
 * @template T
 * @param {Promise<T>} job
 * @returns {Promise<Outcome<T>>}
 */
export async function outcomeOf(job) {
  try {
    return { value: await job, error: null };
  } catch (error) {
    return { value: null, error: error instanceof Error ? error.message : String(error) };
  }
}
