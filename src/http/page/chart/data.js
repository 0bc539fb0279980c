// Fetches the sessions, the anchored VWAP and the span that a view asks for.

/** @import { Range, View } from "../address.js" */
/** @import { AnchoredSeries, Session, SpanValue, WebhookEvent } from "../api/replies.js" */
/** @import { Limits, Outcome } from "../api/requests.js" */

import { MOST_DAYS } from "../address.js";
import { api, outcomeOf } from "../api/requests.js";
import { toMinute, toTime } from "../time.js";

/**
 * @typedef {object} Sessions
 * @property {Session[]} sessions Oldest first. All but the last have bars.
 * @property {Session} last The last of `sessions`.
 * @property {Session[]} emptySessions The sessions between them that have no bars.
 */

/**
 * An anchor or a span that fails leaves the rest of the chart as it is.
 * @typedef {object} Overlays
 * @property {Outcome<AnchoredSeries> | null} anchored
 * @property {Outcome<SpanValue> | null} span
 * @property {WebhookEvent[]} webhookEvents
 */

/** @typedef {Sessions & Overlays} ChartData */

/** No event tells of a change to an earlier session, so a session is cached only for this long. */
const CACHE_MILLISECONDS = 30_000;
/** The search for earlier sessions ends after this many in a row that have no bars. */
const MOST_EMPTY_SESSIONS = 10;

/**
 * The sessions before the last that is shown, by symbol and last minute.
 * @type {Map<string, Promise<Session>>}
 */
const earlierSessions = new Map();

/** @param {Session} session */
function fetchSessionBefore({ symbol, start }) {
  const at = toTime(toMinute(start) - 1);
  const key = `${at} ${symbol}`;
  let reply = earlierSessions.get(key);
  if (!reply) {
    const forget = () => earlierSessions.delete(key);
    reply = api("series", { symbol, at });
    reply.then(() => setTimeout(forget, CACHE_MILLISECONDS), forget);
    earlierSessions.set(key, reply);
  }
  return reply;
}

/**
 * Returns `last` and the sessions before it, until `days` of them have bars and they reach back to a minute.
 * @param {Session} last
 * @param {number} days
 * @param {number} reach
 * @param {AbortSignal} signal
 * @returns {Promise<Sessions>}
 */
async function withEarlierSessions(last, days, reach, signal) {
  const sessions = [last];
  const emptySessions = [];
  // Empty sessions before the symbol's first bar are no gap, so they count only once an earlier bar is found.
  let emptyRun = [];
  let oldest = last;
  const needsMore = () => sessions.length < MOST_DAYS && (sessions.length < days || toMinute(oldest.start) > reach);
  while (needsMore() && emptyRun.length < MOST_EMPTY_SESSIONS && toMinute(oldest.start) > 0) {
    signal.throwIfAborted();
    oldest = await fetchSessionBefore(oldest);
    if (oldest.points.length) {
      sessions.unshift(oldest);
      emptySessions.push(...emptyRun);
      emptyRun = [];
    } else {
      emptyRun.push(oldest);
    }
  }
  return { sessions, last, emptySessions };
}

/**
 * A view without a date shows the newest sessions, unless its zoom or span lies before them. So a link to a
 * span shows the same bars on any later day.
 * @param {View} view
 * @param {AbortSignal} signal
 */
async function fetchSessions({ symbol, date, days, zoom, span }, signal) {
  const focus = Array.isArray(zoom) ? zoom : span;
  const last = await api("series", { symbol, date }, { signal });
  const found = await withEarlierSessions(last, days, Infinity, signal);
  const start = toMinute((found.sessions[0] ?? last).start);
  if (date !== null || !focus || focus[0] >= start) return found;
  const ofFocus = focus[1] > start ? last : await api("series", { symbol, at: toTime(focus[1] - 1) }, { signal });
  return withEarlierSessions(ofFocus, days, focus[0], signal);
}

/**
 * Returns the VWAP from `anchor` as of every bar in `shown`, however far back the anchor lies.
 * @param {string} symbol
 * @param {number} anchor
 * @param {Range} shown
 * @param {Limits} limits
 */
export async function fetchAnchored(symbol, anchor, [start, end], limits) {
  if (anchor >= end) throw new Error("the anchor lies after these bars");
  return api("series", { symbol, from: toTime(anchor), to: toTime(end), points_from: toTime(start) }, limits);
}

/**
 * @param {View} view
 * @param {AbortSignal} signal
 * @returns {Promise<ChartData>}
 */
export async function fetchChartData(view, signal) {
  const { symbol, anchor, span } = view;
  const limits = { signal };
  const spanValue = span && outcomeOf(api("vwap", { symbol, from: toTime(span[0]), to: toTime(span[1]) }, limits));
  const found = await fetchSessions(view, signal);
  const points = found.sessions.flatMap((session) => session.points);
  const first = points[0];
  const newest = points.at(-1);
  if (!first || !newest) return { ...found, anchored: null, span: null, webhookEvents: [] };

  /** @type {Range} */
  const shown = [toMinute(first.time), toMinute(newest.time) + 1];
  const anchored = anchor === null ? null : outcomeOf(fetchAnchored(found.last.symbol, anchor, shown, limits));
  const { crossings } = await api("crossings", { symbol, from: first.time, to: toTime(shown[1]) }, limits);
  return { ...found, anchored: await anchored, span: await spanValue, webhookEvents: crossings };
}
