// Lists the marks of a chart, each with the sentence that explains it.

/** @import { Crossing, Revision, Session, WebhookEvent } from "../api/replies.js" */
/** @import { Clock } from "../time.js" */
/** @import { ChartData } from "./data.js" */

import { toMinute } from "../time.js";
import { labelOf } from "./lines.js";

/** @typedef {"crossings" | "outliers" | "overrides" | "revised"} MarkKind */

/**
 * @typedef {object} Mark
 * @property {MarkKind} kind The kind's name in the address.
 * @property {number} minute
 * @property {string} text
 * @property {Crossing | null} crossing A crossing is drawn at its price, and other marks below the candles.
 */

/** @typedef {{ clock: Clock, price: (price: number) => string, average: (price: number) => string }} Formats */

/**
 * How each kind of mark looks. The `sign` is for the legend, and the `symbol` is plotly's name of the same shape.
 * @type {Record<MarkKind, { label: string, sign: string, symbol: string, color: string, meaning: string }>}
 */
export const MARK_KINDS = {
  crossings: {
    label: "Crossings",
    sign: "▲▼",
    symbol: "triangle",
    color: "text",
    meaning:
      "A bar closed on the other side of the VWAP, or of a level that a webhook watches. An incomplete value has none.",
  },
  outliers: {
    label: "Outliers",
    sign: "◆",
    symbol: "diamond",
    color: "warn",
    meaning: "The bar counts despite an anomalous price.",
  },
  overrides: {
    label: "Overrides",
    sign: "■",
    symbol: "square",
    color: "picked",
    meaning: "An operator has replaced or dropped the bar.",
  },
  revised: {
    label: "Revised",
    sign: "●",
    symbol: "circle",
    color: "anchor-1",
    meaning: "The bar changed after it was first stored.",
  },
};

/**
 * @param {ChartData} data
 * @param {Formats} formats
 * @returns {Mark[]}
 */
export function marksOf({ sessions, webhookEvents }, formats) {
  return [
    ...sessions.flatMap((session) => barMarks(session, formats)),
    ...crossingMarks(sessions, webhookEvents, formats),
  ];
}

/**
 * @param {Session} session
 * @param {Formats} formats
 * @returns {Mark[]}
 */
function barMarks({ symbol, outliers, overrides, revisions }, formats) {
  /**
   * @param {MarkKind} kind
   * @param {string} time
   * @param {string} text
   */
  const mark = (kind, time, text) => ({ kind, minute: toMinute(time), text, crossing: null });
  /** @param {Revision} revision */
  const describe = (revision) =>
    (revision.symbol === symbol ? "" : `${revision.symbol}: `) + changeOf(revision, formats);
  // The revisions come newest first, so this finds the revision that set an override.
  const setting = overrides.map((time) => revisions.find((it) => it.time === time && it.cause === "override"));
  const overrideMarks = overrides.map((time, index) => {
    const revision = setting[index];
    return mark("overrides", time, `Override: ${revision ? describe(revision) : "an operator has set this minute"}`);
  });
  const others = revisions.filter((revision) => !setting.includes(revision));
  return [
    ...outliers.map((time) => mark("outliers", time, "Outlier: the bar counts despite an anomalous price")),
    ...overrideMarks,
    ...others.map((revision) => mark("revised", revision.time, `Revised: ${describe(revision)}`)),
  ];
}

/**
 * Words a revision as `vwapd status` does.
 * @param {Revision} revision
 * @param {Formats} formats
 */
function changeOf({ old_close: before, new_close: after, cause, changed_at: changedAt, reason }, { clock, price }) {
  /** @param {number | null} close */
  const bar = (close) => (close === null ? "no bar" : `close ${price(close)}`);
  const same = before === null ? "still no bar" : "the bar changed, but not its close";
  const change = before === after ? same : `${bar(before)} became ${bar(after)}`;
  return `${change}, by ${cause} on ${clock.formatWithDay(toMinute(changedAt))}${reason ? ` (${reason})` : ""}`;
}

/**
 * Returns the crossings of the sessions' VWAP and the webhooks' events. A crossing that is both has one mark.
 * @param {Session[]} sessions
 * @param {WebhookEvent[]} events
 * @param {Formats} formats
 * @returns {Mark[]}
 */
function crossingMarks(sessions, events, { average }) {
  /** @type {Map<string, Mark>} */
  const marks = new Map();
  /**
   * @param {Crossing} crossing
   * @param {string} level
   * @param {string} remark
   */
  const add = (crossing, level, remark) => {
    const { time, direction, value } = crossing;
    const text = `Crossed ${direction === "up" ? "above" : "below"} ${level} at ${average(value)}${remark}`;
    const minute = toMinute(time);
    marks.set(`${minute} ${direction} ${level}`, { kind: "crossings", minute, text, crossing });
  };
  for (const crossing of sessions.flatMap((session) => session.crossings)) add(crossing, labelOf("vwap"), "");
  for (const event of events) add(event, levelOf(event), " (a webhook's event)");
  return [...marks.values()];
}

/** @param {WebhookEvent} event */
function levelOf({ indicator_type: indicator, level }) {
  if (level === "previous_vwap") return labelOf("previous");
  const [, side, sigmas] = /^vwap_(upper|lower)_(.+)sd$/.exec(level) ?? [];
  return side ? `${labelOf(indicator)} ${side === "upper" ? "+" : "−"}${sigmas}σ` : labelOf(indicator);
}
