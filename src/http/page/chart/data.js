// Fetches the sessions, the anchored VWAP and the span that a view asks for.

/** @import { Range, View } from "../address.js" */
/** @import { AnchoredSeries, Session, SpanValue, WebhookEvent } from "../api/replies.js" */
/** @import { Outcome } from "../api/requests.js" */

import { MOST_DAYS } from "../address.js";
import { api, outcomeOf } from "../api/requests.js";
import { toMinute, toTime } from "../time.js";

/**
 * An anchor or a span that fails leaves the rest of the chart as it is.
 * @typedef {object} ChartData
 * @property {Session[]} sessions Oldest first.
 * @property {Session} last The last of `sessions`.
 * @property {Outcome<AnchoredSeries> | null} anchored
 * @property {Outcome<SpanValue> | null} span
 * @property {WebhookEvent[]} webhookEvents
 */

/** No event tells of a change to an earlier session, so nothing is kept for more milliseconds than this. */
export const KEPT_FOR = 30_000;

/**
 * The sessions before the last that is shown, by symbol and date.
 * @type {Map<string, Promise<Session>>}
 */
const earlierSessions = new Map();

/**
 * @param {string} symbol
 * @param {string} date
 */
function fetchEarlierSession(symbol, date) {
  const key = `${date} ${symbol}`;
  let reply = earlierSessions.get(key);
  if (!reply) {
    const forget = () => earlierSessions.delete(key);
    reply = api("series", { symbol, date });
    reply.then(() => setTimeout(forget, KEPT_FOR), forget);
    earlierSessions.set(key, reply);
  }
  return reply;
}

/**
 * Returns `days` sessions that end with `last`, and more if that is needed to reach back to a minute.
 * @param {Session} last
 * @param {number} days
 * @param {number} reach
 */
async function withEarlierSessions(last, days, reach) {
  const sessions = [last];
  let first = last;
  while (first.previous && sessions.length < MOST_DAYS && (sessions.length < days || toMinute(first.start) > reach)) {
    first = await fetchEarlierSession(last.symbol, first.previous.date);
    sessions.unshift(first);
  }
  return sessions;
}

/**
 * A view without a date shows the newest sessions, unless its zoom or span lies before them. So a link to a
 * span shows the same bars on any later day.
 * @param {View} view
 */
async function fetchSessions({ symbol, date, days, zoom, span }) {
  const focus = Array.isArray(zoom) ? zoom : span;
  const last = await api("series", { symbol, date });
  const sessions = await withEarlierSessions(last, days, Infinity);
  const start = toMinute((sessions[0] ?? last).start);
  if (date !== null || !focus || focus[0] >= start) return { sessions, last };
  const ofFocus = focus[1] > start ? last : await api("series", { symbol, at: toTime(focus[1] - 1) });
  return { sessions: await withEarlierSessions(ofFocus, days, focus[0]), last: ofFocus };
}

/**
 * Returns the VWAP from `anchor` as of every bar in `shown`, however far back the anchor lies.
 * @param {string} symbol
 * @param {number} anchor
 * @param {Range} shown
 */
export async function fetchAnchored(symbol, anchor, [start, end]) {
  if (anchor >= end) throw new Error("it is after these bars");
  return api("series", { symbol, from: toTime(anchor), to: toTime(end), points_from: toTime(start) });
}

/**
 * @param {View} view
 * @returns {Promise<ChartData>}
 */
export async function fetchChartData(view) {
  const { symbol, anchor, span } = view;
  const spanValue = span && outcomeOf(api("vwap", { symbol, from: toTime(span[0]), to: toTime(span[1]) }));
  const { sessions, last } = await fetchSessions(view);
  const points = sessions.flatMap((session) => session.points);
  const first = points[0];
  const newest = points.at(-1);
  if (!first || !newest) return { sessions, last, anchored: null, span: null, webhookEvents: [] };

  /** @type {Range} */
  const shown = [toMinute(first.time), toMinute(newest.time) + 1];
  const anchored = anchor === null ? null : outcomeOf(fetchAnchored(last.symbol, anchor, shown));
  const events = await outcomeOf(api("crossings", { symbol, from: first.time, to: toTime(shown[1]) }));
  const webhookEvents = events.value?.crossings ?? [];
  return { sessions, last, anchored: await anchored, span: await spanValue, webhookEvents };
}
