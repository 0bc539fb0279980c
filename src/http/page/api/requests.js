// Sends requests to the daemon's API.

/** @import { Replies } from "./replies.js" */

import { fetchWithToken } from "./token.js";

/** @typedef {Record<string, string | number | boolean | null>} Params A parameter that is null is left out. */

/**
 * What a request gave, or why it failed.
 * @template T
 * @typedef {{ value: T, error: null } | { value: null, error: string }} Outcome
 */

/** @typedef {{ timeout?: number, signal?: AbortSignal }} Limits The timeout is in milliseconds. */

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
 * @param {Limits} limits
 */
export async function request(route, params, { timeout = USUAL_TIMEOUT, signal }) {
  const makeSignal = () => AbortSignal.any([AbortSignal.timeout(timeout), ...(signal ? [signal] : [])]);
  const reply = await fetchWithToken(apiUrl(route, params), makeSignal);
  if (reply.ok) return reply;
  // A proxy's error is not JSON.
  const body = await reply.json().catch(() => null);
  throw new Error(body?.error ?? `the reply has the status ${reply.status}`);
}

/**
 * @template {keyof Replies} Route
 * @param {Route} route
 * @param {Params} params
 * @param {Limits} limits
 * @returns {Promise<Replies[Route]>}
 */
export async function api(route, params, limits = {}) {
  return (await request(route, params, limits)).json();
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
