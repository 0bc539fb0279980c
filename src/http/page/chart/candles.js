// Turns the points of sessions into the candles that are drawn.

/** @import { Ohlcv, Point, Session, Value } from "../api/replies.js" */

import { toMinute } from "../time.js";

/**
 * One bar, or several that have been joined.
 * @typedef {object} CandleFacts
 * @property {number} first The minute of the first bar.
 * @property {number} last The minute of the last bar.
 * @property {string} date The session.
 * @property {Record<string, Value | null | undefined>} values Each line's value as of the last bar.
 */

/** @typedef {Ohlcv & CandleFacts} Candle */

/** The lengths that a candle may have, in minutes. */
const CANDLE_LENGTHS = [1, 5, 15, 30, 60, 120];

/**
 * Returns a candle for each bar.
 * @param {Session[]} sessions
 * @param {Point[]} anchored
 * @returns {Candle[]}
 */
export function barsOf(sessions, anchored) {
  const anchoredAt = new Map(anchored.map((point) => [point.time, point]));
  return sessions.flatMap(({ points, date, previous }) =>
    points.map((point) => {
      const { open, high, low, close, volume } = point;
      const minute = toMinute(point.time);
      const values = { vwap: point, ...point.indicators, previous, anchored: anchoredAt.get(point.time) };
      return { open, high, low, close, volume, first: minute, last: minute, date, values };
    }),
  );
}

/**
 * Returns the shortest length in minutes that makes about `most` candles of the bars, or fewer.
 * @param {Candle[]} bars
 * @param {number} most
 */
export function candleLength(bars, most) {
  return CANDLE_LENGTHS.find((length) => bars.length <= length * most) ?? Math.max(...CANDLE_LENGTHS);
}

/**
 * Joins the bars of each `length` minutes of a session.
 * @param {Candle[]} bars
 * @param {number} length
 */
export function joinBars(bars, length) {
  /** @type {Candle[]} */
  const candles = [];
  for (const bar of bars) {
    const candle = candles.at(-1);
    if (candle?.date !== bar.date || Math.floor(candle.first / length) !== Math.floor(bar.first / length)) {
      candles.push({ ...bar });
      continue;
    }
    candle.high = Math.max(candle.high, bar.high);
    candle.low = Math.min(candle.low, bar.low);
    candle.close = bar.close;
    candle.volume += bar.volume;
    candle.last = bar.last;
    candle.values = bar.values;
  }
  return candles;
}

/**
 * Returns the item with the least distance.
 * @template T
 * @param {T[]} items At least one.
 * @param {(item: T) => number} distanceOf
 */
export function nearest(items, distanceOf) {
  return items.reduce((best, item) => (distanceOf(item) < distanceOf(best) ? item : best));
}

/**
 * Returns the candle that holds a minute, or else the next candle, or else the last.
 * @param {Candle[]} candles At least one.
 * @param {number} minute
 */
export function candleAt(candles, minute) {
  return candles.find((candle) => candle.last >= minute) ?? /** @type {Candle} */ (candles.at(-1));
}
